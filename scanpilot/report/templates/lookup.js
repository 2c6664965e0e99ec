"use strict";
// The ions that fit a query, as query.py and lookup.py find them.

class Lookup {
  constructor(ions) {
    this.ions = ions;
    this.facts = ions.facts;
    this.references = ions.references;
    this.notResidues = new RegExp(this.facts.patterns.notResidues, "g");
  }

  sequenceOf(peptide) {
    const residues = peptide.replace(this.notResidues, "").toUpperCase().replaceAll("I", "L");
    return /^[A-Z]+$/.test(residues) ? residues : "";
  }

  parse(typed) {
    const { patterns, subjects } = this.facts;
    const query = { text: typed.toLowerCase(), sequence: "", value: null, decimals: 0, subject: "", charge: 0 };
    const charge = typed.match(new RegExp(patterns.charge, "i"));
    const rest = typed.slice(0, charge?.index);
    const number = rest.toLowerCase().match(new RegExp(patterns.number));
    if (!number) return { ...query, sequence: this.sequenceOf(rest) };
    const [, before, value, decimals = "", unit = ""] = number;
    const subject = before ?? unit;
    return {
      ...query,
      value: Number(value.replace(",", ".")),
      decimals: decimals.length,
      subject: subjects[subject] ?? subject,
      charge: charge ? charge[4]?.length ?? Number(charge.slice(1).find(Boolean)) : 0,
    };
  }

  whyNothing(query) {
    const { value, subject } = query, { nothing } = this.facts;
    if (query.charge && this.find({ ...query, charge: 0 }).length) return nothing.charge;
    if (value === null) return nothing.name;
    return this.facts.valueSubjects.includes(subject) ? nothing.value : nothing.number.replace("{}", subject);
  }

  find(query) {
    const hits = new Map();
    for (const hit of [...this.byNumber(query), ...this.byValue(query), ...this.byName(query)]) {
      const key = this.key(hit);
      if (!hits.has(key)) hits.set(key, { isotope: 0, ...hit, references: [] });
      hits.get(key).references.push(...hit.references);
    }
    return [...hits.values()];
  }

  key({ ion, references: [row] }) {
    const { kind, mz, request, name } = this.references;
    if (ion !== NO_ROW) return `ion ${ion}`;
    if (kind[row] === this.facts.kinds.scheduled) return `mz ${mz[row]}`;
    return request[row] ? `request ${request[row]}` : name[row] === NO_ROW ? `row ${row}` : `name ${name[row]}`;
  }

  ofRows(isWanted, rank = () => 0) {
    const { kind, feature, charge } = this.references;
    const rows = [];
    for (let row = 0; row < kind.length; row++) if (isWanted(row)) rows.push(row);
    rows.sort((a, b) => rank(a) - rank(b) || kind[a] - kind[b]);
    return rows.map(row => ({ ion: this.ions.ionOf(feature[row], charge[row]), references: [row] }));
  }

  ionsFirst(rank) { return row => 2 * rank(row) + (this.references.feature[row] === NO_ROW); }

  byNumber({ value, decimals, subject, charge }) {
    if (value === null || decimals || charge) return [];
    if (subject === "feature") {
      const ion = this.ions.ionOf(value, 0);
      return ion === NO_ROW ? [] : [{ ion, references: [] }];
    }
    const { kind, request, scan, scanNumber, scanIndex } = this.references;
    const { strongest, notch } = this.facts.kinds;
    const columns = {
      request: row => request[row] || NO_ROW,
      scan: row => scanNumber[scan[row]],
      spectrum: row => scanIndex[scan[row]],
    };
    return (subject ? [subject] : this.facts.wholeNumbers)
      .filter(each => each in columns)
      .flatMap(each => this.ofRows(row => columns[each](row) === value && kind[row] !== strongest && kind[row] !== notch));
  }

  distances(query) {
    const { mz, mass, charge, scan, scanPolarity } = this.references;
    const from = value => (value ? Math.abs(value - query.value) : Infinity);
    return mz.map((_, row) => {
      if (query.charge && charge[row] && charge[row] !== query.charge) return Infinity;
      const hasMonoMz = mass[row] && charge[row] && scan[row] !== NO_ROW;
      const monoMz = hasMonoMz ? mass[row] / charge[row] + scanPolarity[scan[row]] * this.facts.protonDa : 0;
      const byMz = query.subject === "mass" ? Infinity : Math.min(from(mz[row]), from(monoMz));
      return Math.min(byMz, query.subject === "mz" ? Infinity : from(mass[row]));
    });
  }

  ionsNear({ value, subject, charge }, tolerance) {
    const { ions, facts } = this;
    const near = [];
    for (let ion = 0; ion < ions.featureOf.length; ion++) {
      if (charge && ions.charge(ion) && ions.charge(ion) !== charge) continue;
      const spacing = facts.isotopeStepDa / (ions.charge(ion) || 1), above = value - ions.mz(ion);
      const isotope = Math.min(Math.max(Math.round(above / spacing), 0), facts.soughtIsotopes - 1);
      if (subject !== "mass" && Math.abs(above - isotope * spacing) <= tolerance) near.push([ion, isotope]);
      else if (subject !== "mz" && Math.abs(ions.mass(ion) - value) <= tolerance) near.push([ion, 0]);
    }
    return new Map(near.sort(([a], [b]) => ions.height(b) - ions.height(a)));
  }

  byValue(query) {
    if (query.value === null || !this.facts.valueSubjects.includes(query.subject)) return [];
    const { ions, facts } = this;
    const lastDigit = 10 ** -query.decimals;
    const tolerance = Math.max(lastDigit, 1e-6 * facts.leastPpm * query.value);
    const isotopes = this.ionsNear(query, tolerance), distances = this.distances(query);
    const steps = row => Math.round(distances[row] * facts.tableParts);
    const isCopied = query.decimals >= facts.shownDecimals;
    const isExact = row => steps(row) <= (isCopied ? Math.max((lastDigit * facts.tableParts) / 2, 1) : 0);
    const monoisotopic = [...isotopes.keys()].filter(ion => !isotopes.get(ion));
    const distanceOf = ion => Math.min(Math.abs(ions.mz(ion) - query.value), Math.abs(ions.mass(ion) - query.value));
    if (isCopied) monoisotopic.sort((a, b) => distanceOf(a) - distanceOf(b));
    const others = this.ofRows(row => distances[row] <= tolerance && !isExact(row), this.ionsFirst(steps));
    const alone = ion => ({ ion, references: [] });
    return [
      ...this.ofRows(isExact, this.ionsFirst(steps)),
      ...monoisotopic.map(alone),
      ...others.filter(hit => !isotopes.has(hit.ion)),
      ...[...isotopes.keys()].map(alone),
    ].map(hit => ({ ...hit, isotope: isotopes.get(hit.ion) ?? 0 }));
  }

  byName({ text, sequence, value }) {
    const { names, name } = this.references;
    if (sequence) this.sequences ??= names.map(each => this.sequenceOf(each.label));
    const ranks = names.map(({ label, proteins }, at) => {
      if (text === label.toLowerCase() || (sequence && sequence === this.sequences[at])) return 0;
      const isHeld = `${label} ${proteins}`.toLowerCase().includes(text) || (sequence && this.sequences[at].includes(sequence));
      return value === null && isHeld ? 1 : Infinity;
    });
    const rank = this.ionsFirst(row => ranks[name[row]] ?? Infinity);
    return this.ofRows(row => rank(row) < Infinity, rank);
  }
}
