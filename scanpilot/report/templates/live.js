"use strict";

const REFRESH_MS = 700, CLOSE_UPS = 5, CLOSE_UP_MZ = 3, PATIENCE_MS = 15000, MOST_DECADES = 6;
const OURS = "#0b6fb8", INK = "#26313c", MUTED = "#b9c2cc", SOFT = "#5a6672", BAD = "#c0392b";
const OUTCOME_COLOURS = {
  acquired: "#17753f", superseded: "#e0a030", expired: "#b36b00", refused: BAD, unknown: SOFT, shadow: OURS, open: MUTED,
};
const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
// Text from files reaches the page only as text nodes, so it stays text.
const write = (id, text) => { byId(id).textContent = text; };

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function blank(id) {
  const pen = byId(id).getContext("2d");
  pen.clearRect(0, 0, pen.canvas.width, pen.canvas.height);
  pen.font = "24px system-ui, sans-serif";
  pen.textAlign = "center";
  return pen;
}

function drawPeaks(pen, scan, low, high, left, width, tickMz) {
  const base = pen.canvas.height - 40, x = (mz) => left + (width * (mz - low)) / (high - low);
  const inside = ([mz]) => mz >= low && mz <= high;
  const peaks = scan.peaks.filter(inside), tallest = Math.max(1e-30, ...peaks.map(([, height]) => height));
  const rise = (height) => (base - 34) * Math.sqrt(height / tallest);
  pen.fillStyle = OURS + "30";
  for (const [center, size] of scan.windows.filter(inside)) {
    const from = Math.max(x(center - size / 2), left), to = Math.min(x(center + size / 2), left + width);
    pen.fillRect(from - 1, 0, to - from + 2, base);
  }
  const thickness = high - low < 20 ? 3 : 1.5;
  pen.fillStyle = high - low < 20 ? SOFT : MUTED;
  for (const [mz, height] of peaks) pen.fillRect(x(mz) - thickness / 2, base, thickness, -rise(height));
  pen.fillStyle = INK;
  const labelled = [];
  for (const [mz, height, charge] of scan.envelopes.filter(inside).sort((a, b) => b[1] - a[1])) {
    pen.fillRect(x(mz) - thickness / 2, base, thickness, -rise(height));
    if (charge && labelled.length < 25 && labelled.every((other) => Math.abs(other - x(mz)) > 40)) {
      labelled.push(x(mz));
      pen.fillText(`${charge}${scan.polarity < 0 ? "-" : "+"}`, x(mz), base - rise(height) - 8);
    }
  }
  pen.fillStyle = SOFT;
  pen.fillRect(left, base, width, 1.5);
  for (let mz = Math.ceil(low / tickMz) * tickMz; mz <= high; mz += tickMz) {
    if (x(mz) > left + 25 && x(mz) < left + width - 25) pen.fillText(mz, x(mz), base + 30);
  }
}

function drawScan(scan) {
  write("scan-title", scan?.title ?? "Survey scan");
  const whole = blank("spectrum"), near = blank("close-ups"), cell = near.canvas.width / CLOSE_UPS;
  if (!scan?.peaks.length) return;
  const low = scan.peaks[0][0] - 5, high = scan.peaks.at(-1)[0] + 5;
  drawPeaks(whole, scan, low, high, 0, whole.canvas.width, 100 * Math.ceil((high - low) / 2000));
  scan.windows.slice(0, CLOSE_UPS).forEach((window, at) => {
    const [center] = window;
    drawPeaks(near, { ...scan, windows: [window] }, center - CLOSE_UP_MZ, center + CLOSE_UP_MZ, at * cell + 15, cell - 30, 2);
  });
}

function drawLatency(times, budget) {
  const pen = blank("latency"), { width, height } = pen.canvas, top = Math.max(budget, ...times) * 1.05;
  times.forEach((time, at) => {
    pen.fillStyle = time > budget ? BAD : OURS;
    pen.fillRect(width - (times.length - at) * 5, height, 4, (-height * time) / top);
  });
  pen.fillStyle = BAD;
  pen.fillRect(0, height * (1 - budget / top), width, 2);
  const sorted = [...times].sort((a, b) => a - b);
  write("latency-title", `of the last ${times.length} answers. The red line is the ${budget} ms budget.`);
  write("latency-state", times.length ? `${sorted[times.length >> 1].toFixed(1)} ms median, ${sorted.at(-1).toFixed(1)} ms at most` : "-");
  byId("latency-state").className = sorted.at(-1) > budget ? "bad" : "";
}

function drawCurrent(points) {
  const pen = blank("current"), left = 90, top = 14, base = pen.canvas.height - 40, width = pen.canvas.width - left - 30;
  const decades = points.filter(([, current]) => current > 0).map(([, current]) => Math.log10(current));
  if (!decades.length) return;
  const high = Math.floor(Math.max(...decades)) + 1, low = Math.max(Math.ceil(Math.min(...decades)) - 1, high - MOST_DECADES);
  const minutes = points.map(([minute]) => minute), first = Math.min(...minutes), span = Math.max(Math.max(...minutes) - first, 0.5);
  const x = (minute) => left + (width * (minute - first)) / span;
  const y = (current) => base - ((base - top) * Math.max(Math.log10(current) - low, 0)) / (high - low);
  pen.fillStyle = BAD + "70";
  points.forEach(([minute, , isOut], at) => {
    const from = Math.floor(x(minute)), to = Math.floor(x(minutes[at + 1] ?? minute));
    if (isOut) pen.fillRect(from, top, Math.max(to - from, 4), base - top);
  });
  for (let decade = low; decade <= high; decade++) {
    pen.fillStyle = MUTED;
    pen.fillRect(left, y(10 ** decade), width, 1);
    pen.fillStyle = SOFT;
    pen.fillText(`1e${decade}`, left / 2, y(10 ** decade) + 8);
  }
  const tick = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 60].find((step) => span / step <= 12) ?? 60 * Math.ceil(span / 720);
  for (let at = Math.ceil(first / tick); at * tick <= first + span; at++) {
    if (x(at * tick) < left + width - 20) pen.fillText(`${+(at * tick).toFixed(1)} min`, x(at * tick), base + 32);
  }
  Object.assign(pen, { strokeStyle: OURS, lineWidth: 4, lineJoin: "round" });
  pen.beginPath();
  for (const [minute, current] of points) pen.lineTo(x(minute), y(current));
  pen.stroke();
}

const figure = (label, value) => element("div", element("dt", label), element("dd", value));

function showTotals(run) {
  const totals = Object.entries(run.totals).map(([label, total]) => figure(label, count(total)));
  byId("totals").replaceChildren(figure("Minute", run.minute.toFixed(1)), ...totals);
}

function showOutcomes(outcomes) {
  byId("outcome-bar").replaceChildren();
  byId("outcomes").replaceChildren();
  for (const [name, colour] of Object.entries(OUTCOME_COLOURS).filter(([name]) => outcomes[name])) {
    const share = element("div"), entry = figure(name, count(outcomes[name]));
    share.style.flexGrow = outcomes[name];
    for (const each of [share, entry]) each.style.setProperty("--colour", colour);
    byId("outcome-bar").append(share);
    byId("outcomes").append(entry);
  }
}

function showDecisions(rows) {
  byId("decisions").replaceChildren();
  for (const cells of rows) {
    const row = byId("decisions").insertRow();
    for (const cell of cells) row.insertCell().textContent = cell;
    row.lastChild.className = "words";
  }
}

function showRun(run) {
  write("name", run.name);
  write("about", run.about);
  showTotals(run);
  drawCurrent(run.current);
  showOutcomes(run.outcomes);
  drawLatency(run.latencies_ms, run.budget_ms);
  drawScan(run.scan);
  showDecisions(run.decisions);
}

// Each banner is its mood, its headline and a line of detail.
function endingBanner({ ending, troubles }) {
  const report = `Its report ${ending.is_written ? "is" : "will be"} ${ending.report}`;
  return [ending.is_whole ? "plain" : "bad", ending.headline, [troubles, report].filter(Boolean).join(" \u00b7 ")];
}

function bannersOf({ run, alarms, free_bytes: freeBytes }) {
  const banners = alarms.map((alarm) => ["bad", ...alarm]);
  if (run?.ending) return [...banners, endingBanner(run)];
  if (banners.length) return banners;
  const freeSpace = `${count(Math.floor(freeBytes / 1e9))} GB free`;
  if (!run) return [["plain", "Waiting for a run", freeSpace]];
  const detail = `${run.troubles || "No trouble"} \u00b7 ${freeSpace}`;
  return [run.troubles ? ["wary", "Live, with trouble earlier", detail] : ["good", "Live", detail]];
}

function showBanners(banners) {
  byId("status").replaceChildren(...banners.map(([mood, headline, detail]) => {
    const banner = element("div", element("strong", headline), element("p", detail));
    banner.className = mood;
    return banner;
  }));
  document.title = `${banners[0][1]} \u00b7 scanpilot`;
}

let latest = null, isPaused = false;

function togglePause() {
  isPaused = !isPaused;
  write("pause", isPaused ? "Resume" : "Pause");
  byId("pause").setAttribute("aria-pressed", isPaused);
  if (!isPaused && latest?.run) showRun(latest.run);
}

async function refresh() {
  try {
    latest = await (await fetch("state", { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
  } catch {
    // A service that dies in mid-run takes this page's server with it.
    const mood = latest?.run && !latest.run.has_ended ? "bad" : "plain";
    const stopped = [mood, "Stopped", "The command that served this page has ended, or does not reply."];
    showBanners(latest?.run?.ending ? [endingBanner(latest.run), stopped] : [stopped]);
    return;
  } finally {
    setTimeout(refresh, REFRESH_MS);
  }
  // A pause never hides an alarm.
  showBanners(bannersOf(latest));
  if (latest.run && !isPaused) showRun(latest.run);
}

byId("pause").addEventListener("click", togglePause);
refresh();
