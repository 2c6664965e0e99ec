"use strict";

const REFRESH_MS = 700, CLOSE_UPS = 5, CLOSE_UP_MZ = 3;
const OURS = "#0b6fb8", INK = "#26313c", MUTED = "#b9c2cc", SOFT = "#5a6672", BAD = "#c0392b";
const byId = (id) => document.getElementById(id);
// Text from files reaches the page only through here, so it stays text.
const write = (id, text) => { byId(id).textContent = text; };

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
      pen.fillText(`${charge}+`, x(mz), base - rise(height) - 8);
    }
  }
  pen.fillStyle = SOFT;
  pen.fillRect(left, base, width, 1.5);
  for (let mz = Math.ceil(low / tickMz) * tickMz; mz <= high; mz += tickMz) {
    if (x(mz) > left + 25 && x(mz) < left + width - 25) pen.fillText(mz, x(mz), base + 30);
  }
}

function drawScan(scan) {
  write("scan-title", scan.title);
  const whole = blank("spectrum"), near = blank("close-ups"), cell = near.canvas.width / CLOSE_UPS;
  if (!scan.peaks.length) return;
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
  write("pace-title", `Latency of the last ${times.length} answers; the red line is the ${budget} ms budget`);
  write("pace-state", times.length ? `${sorted[times.length >> 1].toFixed(1)} ms median, ${sorted.at(-1).toFixed(1)} ms at most` : "-");
  byId("pace").className = `finding ${sorted.at(-1) > budget ? "bad" : "good"}`;
}

function showLink([mood, state, detail]) {
  byId("link").className = `finding ${mood}`;
  write("link-state", state);
  write("link-detail", detail);
}

function showDecisions(rows) {
  byId("decisions").replaceChildren();
  for (const cells of rows) {
    const row = byId("decisions").insertRow();
    for (const cell of cells) row.insertCell().textContent = cell;
    row.lastChild.className = "words";
  }
}

async function refresh() {
  let state;
  try {
    state = await (await fetch("state")).json();
  } catch {
    showLink(["plain", "Stopped", "The command that served this page has ended."]);
  }
  if (state?.link) {
    write("name", state.name);
    write("about", state.about);
    showLink(state.link);
    drawLatency(state.latencies_ms, state.budget_ms);
    showDecisions(state.decisions);
    if (state.scan) drawScan(state.scan);
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
