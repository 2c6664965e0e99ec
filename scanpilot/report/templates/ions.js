"use strict";
// The run's masses, as packing.py packed them. A feature has an ion for each charge, and an ion its sightings.

const ARRAYS = {
  u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, i1: Int8Array, i4: Int32Array, f4: Float32Array, f8: Float64Array,
};
const NO_ROW = -1;

// A column holds the first bytes of all its items, then the second, and so on.
async function unpack([kind, text]) {
  const letters = atob(text);
  const packed = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) packed[at] = letters.charCodeAt(at);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = ARRAYS[kind].BYTES_PER_ELEMENT;
  const count = planes.length / size;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < size; plane++) {
    for (let at = 0; at < count; at++) bytes[at * size + plane] = planes[plane * count + at];
  }
  return new ARRAYS[kind](bytes.buffer);
}

// Returns the sum before each value, and then the sum of all.
function sumsBefore(values) {
  const sums = new Float64Array(values.length + 1);
  for (let at = 0; at < values.length; at++) sums[at + 1] = sums[at] + values[at];
  return sums;
}

const summed = steps => sumsBefore(steps).subarray(1);
const range = (start, end) => Array.from({ length: end - start }, (_, at) => start + at);

function rowsWhere(column, isWanted) {
  const rows = [];
  for (let row = 0; row < column.length; row++) if (isWanted(column[row])) rows.push(row);
  return rows;
}

// The scans, and the rows of the results' tables that refer to an ion: see references.py.
class References {
  constructor(facts, columns) {
    this.scanIndex = summed(columns.scanIndex);
    this.scanNumber = summed(columns.scanNumber);
    this.scanSeconds = columns.scanTime;
    this.scanPolarity = columns.scanPolarity;
    this.kind = columns.referenceKind;
    this.scan = summed(columns.referenceScan);
    this.request = summed(columns.referenceRequest);
    this.mz = columns.referenceMz.map(parts => parts / facts.tableParts);
    this.mass = columns.referenceMass.map(parts => parts / facts.tableParts);
    this.charge = columns.referenceCharge;
    this.feature = summed(columns.referenceFeature);
    this.name = columns.referenceName;
    const names = JSON.parse(new TextDecoder().decode(columns.names));
    this.names = names.map(([label, proteins, note]) => ({ label, proteins, note }));
    this.alwaysTold = new Map();
    for (const row of rowsWhere(this.kind, kind => facts.alwaysTold.includes(kind))) {
      if (!this.alwaysTold.has(this.feature[row])) this.alwaysTold.set(this.feature[row], []);
      this.alwaysTold.get(this.feature[row]).push(row);
    }
  }

  scanName(scan) {
    return this.scanNumber[scan] === NO_ROW ? `spectrum ${this.scanIndex[scan]}` : `scan ${this.scanNumber[scan]}`;
  }

  labels(rows) {
    const names = rows.map(row => this.names[this.name[row]]).filter(Boolean);
    return [...new Set(names.flatMap(name => [name.label, name.proteins.split("; ")[0]]).filter(Boolean))];
  }
}

class Ions {
  static async read(facts) {
    const named = Object.entries(facts.columns).map(async ([name, packed]) => [name, await unpack(packed)]);
    return new Ions(facts, Object.fromEntries(await Promise.all(named)));
  }

  constructor(facts, columns) {
    this.facts = facts;
    this.columns = columns;
    this.references = new References(facts, columns);
    this.surveyScan = summed(columns.surveyScan);
    this.numbers = summed(columns.featureNumber);
    this.firstIon = sumsBefore(columns.featureIons);
    this.firstSighting = sumsBefore(columns.ionSightings);
    this.firstSurvey = summed(columns.firstSurvey);
    this.attemptRequest = summed(columns.attemptRequest);
    this.companionRequest = summed(columns.companionRequest);
    this.featureOf = new Int32Array(columns.ionMass.length);
    this.tallestIon = this.firstIon.slice(0, -1);
    this.apexSurvey = this.firstSurvey.slice();
    for (let feature = 0; feature < this.numbers.length; feature++) {
      for (let ion = this.firstIon[feature]; ion < this.firstIon[feature + 1]; ion++) {
        this.featureOf[ion] = feature;
        if (columns.ionHeight[ion] > columns.ionHeight[this.tallestIon[feature]]) this.tallestIon[feature] = ion;
        for (let step = 1; step <= columns.ionApex[ion]; step++) {
          this.apexSurvey[ion] += columns.surveyStep[this.firstSighting[ion] + step];
        }
      }
    }
  }

  ofThreeDigits(stored) {
    return stored && Number(`${stored % 1000}e${Math.floor(stored / 1000) + this.facts.leastScorePower - 2}`);
  }

  charge(ion) { return this.columns.ionCharge[ion]; }
  mass(ion) { return this.columns.ionMass[ion] / this.facts.massParts; }
  height(ion) { return this.ofThreeDigits(this.columns.ionHeight[ion]); }
  apexScan(ion) { return this.surveyScan[this.apexSurvey[ion]]; }
  apexSeconds(ion) { return this.references.scanSeconds[this.apexScan(ion)]; }
  apexMinute(ion) { return this.apexSeconds(ion) / 60; }
  sides(ion) { return this.columns.featureSides[this.featureOf[ion]]; }
  isOurs(ion) { return Boolean(this.sides(ion) & 1); }
  polarity(ion) { return this.references.scanPolarity[this.apexScan(ion)]; }
  alwaysTold(ion) { return this.references.alwaysTold.get(this.numbers[this.featureOf[ion]]) ?? []; }
  names(ion) { return this.references.labels(this.alwaysTold(ion)); }
  siblings(ion) { return range(this.firstIon[this.featureOf[ion]], this.firstIon[this.featureOf[ion] + 1]); }

  // A charge of 0 stands for unknown, with the mass of a 1+ ion.
  mz(ion) { return this.mass(ion) / (this.charge(ion) || 1) + this.polarity(ion) * this.facts.protonDa; }
  chargeText(ion, charge = this.charge(ion)) { return `${charge || "?"}${this.polarity(ion) < 0 ? "-" : "+"}`; }

  timesSeen(feature) {
    return this.firstSighting[this.firstIon[feature + 1]] - this.firstSighting[this.firstIon[feature]];
  }

  // A feature's ion of this charge, or else its tallest.
  ionOf(number, charge) {
    this.featureByNumber ??= new Map(Array.from(this.numbers, (each, feature) => [each, feature]));
    const tallest = this.tallestIon[this.featureByNumber.get(number)];
    return tallest === undefined ? NO_ROW : this.siblings(tallest).find(ion => this.charge(ion) === charge) ?? tallest;
  }

  sightings(ion) {
    const { columns, facts } = this;
    let survey = this.firstSurvey[ion];
    return range(this.firstSighting[ion], this.firstSighting[ion + 1]).map(row => {
      survey += columns.surveyStep[row];
      const scan = this.surveyScan[survey], seconds = this.references.scanSeconds[scan];
      const verdict = facts.verdicts[columns.verdict[row]] ?? { action: "left", words: "no reason was recorded" };
      return {
        ion,
        scan,
        charge: this.charge(ion),
        minute: seconds / 60,
        isApex: row === this.firstSighting[ion] + columns.ionApex[ion],
        secondsToApex: this.apexSeconds(ion) - seconds,
        followsAttempt: facts.afterAnAttempt.includes(columns.verdict[row]),
        height: this.height(ion) * Math.exp(-columns.heightSteps[row] / facts.heightStepsPerE),
        verdict,
        isShared: columns.verdict[row] === facts.sharedVerdict,
        score: this.ofThreeDigits(columns.score[row]),
        request: verdict.action === "taken" ? this.request(row) : null,
      };
    });
  }

  request(sighting) {
    const { columns, facts, references } = this;
    const attempt = columns.attemptSighting.indexOf(sighting);
    if (attempt === NO_ROW) return null;
    const row = this.attemptRequest[attempt];
    const companions = rowsWhere(this.companionRequest, request => request === row);
    return {
      purityPercent: columns.attemptPurity[attempt],
      apexPercent: columns.attemptShare[attempt],
      id: references.request[row],
      mz: references.mz[row],
      width: columns.requestWidth[row] / facts.widthParts,
      mass: references.mass[row],
      confidencePercent: columns.requestConfidence[row],
      fourierCharge: columns.requestFourier[row],
      outcome: facts.outcomes[columns.requestOutcome[row]],
      companionMasses: companions.map(at => references.mass[columns.requestWidth.length + at]),
    };
  }

  // When the instrument's own method fragmented any charge of an ion's mass.
  ownMinutes(ion) {
    const feature = this.featureOf[ion];
    const [first, end] = [feature, feature + 1].map(each => this.firstSighting[this.firstIon[each]]);
    const picks = rowsWhere(this.columns.pickSighting, sighting => first <= sighting && sighting < end);
    return picks.map(pick => this.columns.pickTime[pick] / 60);
  }

  // The instrument's scans whose precursor matches no envelope.
  strays() {
    const picks = rowsWhere(this.columns.pickSighting, sighting => sighting === NO_ROW);
    return picks.map((pick, at) => ({ minute: this.columns.pickTime[pick] / 60, mz: this.columns.strayMz[at] }));
  }
}
