"use strict";
// An ion's story, in the words of story.py. A test holds the two together.

const LEFT_OUT = "To stay small, this page leaves the ion out. The command scanpilot explain tells its story.";
const withCommas = count => count.toLocaleString("en");
const counted = (count, noun) => `${withCommas(count)} ${noun}${count === 1 ? "" : "s"}`;
const inDaltons = mass => `${mass.toFixed(4)} Da`;

function minutes(first, last = first) {
  return first === last ? `${first.toFixed(2)} min` : `${first.toFixed(2)} to ${last.toFixed(2)} min`;
}

// As Python's format ".3g".
function threeDigits(value) {
  const [digits, power] = value.toExponential(2).split("e").map(Number);
  if (-4 <= power && power < 3) return String(Number(value.toPrecision(3)));
  return `${digits}e${power < 0 ? "-" : "+"}${String(Math.abs(power)).padStart(2, "0")}`;
}

function storyHeading(ions, ion, isotope) {
  const charge = ions.charge(ion);
  const others = ions.siblings(ion).filter(each => each !== ion).map(each => ions.chargeText(each));
  let heading = charge ? `${inDaltons(ions.mass(ion))} as ${ions.chargeText(ion)}` : "An ion of unknown charge";
  heading += ` at m/z ${ions.mz(ion).toFixed(4)}`;
  if (isotope) heading += ` (you gave its isotope +${isotope})`;
  if (others.length) heading += `, also seen as ${[others.slice(0, -1).join(", "), others.at(-1)].filter(Boolean).join(" and ")}`;
  return heading;
}

function sentence({ facts, references }, row) {
  const scan = references.scan[row];
  const fields = {
    time: scan === NO_ROW ? "At an unknown time" : minutes(references.scanSeconds[scan] / 60),
    scan: scan === NO_ROW ? "a scan that the journal lacks" : references.scanName(scan),
    request: references.request[row],
    mz: references.mz[row].toFixed(4),
    mass: references.mass[row].toFixed(4),
    ...references.names[references.name[row]],
  };
  return facts.sentences[references.kind[row]].replace(/\{(\w+)\}/g, (_, name) => fields[name]);
}

function referenceLines(ions, rows) {
  const { kind, scan } = ions.references;
  const distinct = [...new Set(rows)], counts = ions.facts.sentences.map(() => 0);
  const told = distinct.filter(row => ++counts[kind[row]] <= ions.facts.shownOfAKind);
  const lines = told.sort((a, b) => scan[a] - scan[b] || kind[a] - kind[b]).map(row => sentence(ions, row));
  if (distinct.length > told.length) lines.push(`The tables have ${withCommas(distinct.length - told.length)} more such rows.`);
  return lines.map(text => ({ text }));
}

function hindsight({ isApex, secondsToApex, request }) {
  if (isApex) return "that was its apex";
  const when = `${Math.round(Math.abs(secondsToApex))} s ${secondsToApex > 0 ? "later" : "earlier"}`;
  return `it stood at ${request.apexPercent || "under 1"}% of its apex, which was ${when}`;
}

function takenLines(ions, seen) {
  const { request } = seen;
  const details = [
    `It was ${request.purityPercent}% pure in a window of ${request.width} m/z at ${request.mz.toFixed(4)}.` +
    (seen.score ? ` Score ${threeDigits(seen.score)}.` : ""),
  ];
  if (seen.isShared) {
    details.push(`That window was for ${inDaltons(request.mass)}.`);
  } else {
    if (request.companionMasses.length) {
      details.push(`The window was also meant for ${request.companionMasses.map(inDaltons).join(", ")}.`);
    }
    let fourier = "was not run";
    if (request.fourierCharge) fourier = request.fourierCharge === seen.charge ? "agreed" : `said ${ions.chargeText(seen.ion, request.fourierCharge)}`;
    details.push(`Confidence ${request.confidencePercent}%; the Fourier check ${fourier}.`);
  }
  details.push(`In hindsight, ${hindsight(seen)}. ${request.outcome}`);
  const text = `${minutes(seen.minute)} (${ions.references.scanName(seen.scan)}, request ${request.id}): ` +
    `taken as ${ions.chargeText(seen.ion)}, because ${seen.verdict.words}.`;
  return [{ text }, ...details.map(detail => ({ text: detail, isDetail: true }))];
}

function leftLine(alike) {
  const [first] = alike;
  let span = minutes(first.minute, alike.at(-1).minute);
  if (alike.length > 1) span += ` (${alike.length} scans)`;
  const bestScore = Math.max(...alike.map(seen => seen.score));
  const text = `${span}: ${first.verdict.action}, because ${first.verdict.words}.`;
  return { text: bestScore ? `${text} Best score ${threeDigits(bestScore)}.` : text };
}

function stretches(sightings) {
  const all = [];
  for (const seen of sightings) {
    const last = all.at(-1)?.[0];
    if (last && last.verdict === seen.verdict && !last.request && !seen.request) all.at(-1).push(seen);
    else all.push([seen]);
  }
  return all;
}

function elutionLines(ions, ion) {
  const own = ions.sightings(ion);
  const others = ions.siblings(ion).filter(each => each !== ion).flatMap(each => ions.sightings(each));
  const told = [...stretches(own), ...others.filter(seen => seen.request).map(seen => [seen])].sort(([a], [b]) => a.scan - b.scan);
  const ownMinutes = ions.ownMinutes(ion);
  const lines = [
    {
      text: `Seen in ${counted(own.length, "survey scan")}, ${minutes(own[0].minute, own.at(-1).minute)}; ` +
        `tallest at ${minutes(ions.apexMinute(ion))}, at ${threeDigits(ions.height(ion))}.`,
    },
    ...told.flatMap(alike => (alike[0].request ? takenLines(ions, alike[0]) : [leftLine(alike)])),
  ];
  if (ownMinutes.length) {
    const times = ownMinutes.slice(0, ions.facts.shownOwnScans).map(minute => minutes(minute)).join(", ");
    lines.push({ text: `The instrument's own method fragmented it in ${counted(ownMinutes.length, "scan")}: ${times}.` });
  } else if (!ions.isOurs(ion)) {
    lines.push({ text: own.some(seen => seen.followsAttempt) ? ions.facts.selectedAsAnother : ions.facts.neverSelected });
  }
  return lines;
}

// Returns the heading, and the lines under it.
function storyOf(ions, { ion, references = [], isotope = 0 }) {
  if (ion !== NO_ROW) {
    const lines = [...referenceLines(ions, [...references, ...ions.alwaysTold(ion)]), ...elutionLines(ions, ion)];
    return [storyHeading(ions, ion, isotope), lines];
  }
  const { kind, feature } = ions.references;
  const [heading, ...lines] = referenceLines(ions, references);
  if (references.some(row => feature[row] !== NO_ROW)) lines.push({ text: LEFT_OUT });
  else if (references.some(row => ions.facts.ofDetectableIons.includes(kind[row]))) lines.push({ text: ions.facts.notDetected });
  return [heading.text, lines];
}
