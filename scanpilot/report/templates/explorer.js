"use strict";
// The search box, its results, and the ion that is chosen.

const MAX_RESULTS = 100;
const TYPING_PAUSE_MS = 150, DOUBLE_CLICK_MS = 300;
// Bit 1 of a feature's sides is scanpilot's, and bit 2 the instrument's.
const TAKEN_BY = ["nobody", "scanpilot", "the instrument", "both"];
const WHOLE_NUMBER_NOTE = 'A whole number may be a request, a scan or an m/z. To choose, type "request", "scan" or "m/z" before it.';

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function drawProfile(ions, chosen) {
  const { colours } = ions.facts;
  const points = list => ({ x: list.map(seen => seen.minute), y: list.map(seen => seen.height) });
  const profiles = ions.siblings(chosen).map(ion => ({ ion, sightings: ions.sightings(ion) }));
  const firstOther = ions.siblings(chosen).find(ion => ion !== chosen);
  const traces = profiles.map(({ ion, sightings }) => ({
    ...points(sightings),
    name: ion === chosen ? ions.chargeText(ion) : "other charges",
    legendgroup: ion === chosen ? "chosen" : "others",
    showlegend: ion === chosen || ion === firstOther,
    mode: "lines+markers",
    marker: { size: 4 },
    line: { color: ion === chosen ? "#26313c" : colours.neither, width: 1.5 },
    hovertext: sightings.map(seen => `${ions.chargeText(ion)} at ${minutes(seen.minute)}: ${seen.verdict.action}<br>${seen.verdict.words}`),
    hoverinfo: "text",
  }));
  const attempts = profiles.flatMap(each => each.sightings).filter(seen => seen.request);
  const ownMinutes = ions.ownMinutes(chosen);
  const marks = { mode: "markers", cliponaxis: false, hoverinfo: "skip" };
  traces.push(
    { ...points(attempts), ...marks, name: "scanpilot's MS2 scans", marker: { size: 12, color: colours.ours } },
    {
      x: ownMinutes, y: ownMinutes.map(() => 0), ...marks, name: "the instrument's scans",
      marker: { size: 12, symbol: "triangle-up", color: colours.theirs },
    },
  );
  const layout = {
    height: 280,
    showlegend: true,
    xaxis: { title: { text: "Time, min" } },
    yaxis: { title: { text: "Height" }, rangemode: "tozero" },
  };
  return draw(byId("profile"), { data: traces, layout });
}

class Explorer {
  constructor(ions) {
    this.ions = ions;
    this.lookup = new Lookup(ions);
    this.hits = [];
    this.map = new IonMap(ions, ion => {
      this.choose({ ion });
      // Not at once, for the click may be the first of a double click.
      setTimeout(() => byId("ion").scrollIntoView({ block: "nearest", behavior: "smooth" }), DOUBLE_CLICK_MS);
    });
  }

  async start() {
    await this.map.start();
    const search = byId("search");
    let pause;
    search.addEventListener("input", () => {
      clearTimeout(pause);
      pause = setTimeout(() => this.search(search.value.trim()), TYPING_PAUSE_MS);
    });
    byId("axis").addEventListener("change", event => this.map.useAxis(event.target.value));
    byId("whole-view").addEventListener("click", () => this.map.show(this.map.whole));
    document.addEventListener("click", ({ target }) => this.follow(target.dataset ?? {}));
    if (search.value) this.search(search.value.trim());
  }

  // A link in one of the page's tables names a feature, or a text to search for.
  follow({ feature, search }) {
    if (feature === undefined && search === undefined) return;
    byId("search").value = search ?? `feature ${feature}`;
    this.search(byId("search").value);
    byId("finder").scrollIntoView();
  }

  search(typed) {
    const query = this.lookup.parse(typed);
    const hits = typed ? this.lookup.find(query) : [];
    this.hits = hits.slice(0, MAX_RESULTS);
    const notes = [hits.length ? `${withCommas(hits.length)} found.` : `Nothing fits that. ${this.lookup.whyNothing(query)}`];
    if (hits.length > MAX_RESULTS) notes.push(`The first ${MAX_RESULTS} are listed.`);
    if (hits.length > 1 && /^\d+$/.test(typed)) notes.push(WHOLE_NUMBER_NOTE);
    byId("search-note").textContent = typed && notes.join(" ");
    byId("results").hidden = hits.length < 2;
    byId("results").querySelector("tbody").replaceChildren(...this.hits.map(hit => this.resultRow(hit)));
    if (!hits.length) {
      byId("ion").hidden = true;
      return this.map.mark([], null);
    }
    this.choose(hits[0]);
    if (byId("ion").getBoundingClientRect().bottom > innerHeight) byId("finder").scrollIntoView();
  }

  resultRow(hit) {
    const { ions } = this;
    const { ion } = hit;
    const row = element("tr", ""), first = element("td", "");
    const link = element("button", ion === NO_ROW ? storyOf(ions, hit)[0] : ions.mz(ion).toFixed(4), "link");
    link.addEventListener("click", () => this.choose(hit));
    first.append(link);
    row.append(first);
    hit.row = row;
    if (ion === NO_ROW) {
      Object.assign(first, { colSpan: 7, className: "words" });
      return row;
    }
    const figures = [ions.chargeText(ion), ions.mass(ion).toFixed(4), ions.apexMinute(ion).toFixed(2), threeDigits(ions.height(ion))];
    const words = [TAKEN_BY[ions.sides(ion)], ions.names(ion).join(" · ")];
    row.append(...figures.map(text => element("td", text)), ...words.map(text => element("td", text, "words")));
    return row;
  }

  choose(hit) {
    const [heading, lines] = storyOf(this.ions, hit);
    const hasIon = hit.ion !== NO_ROW;
    for (const each of this.hits) each.row.classList.toggle("chosen", each === hit);
    byId("ion").hidden = false;
    byId("ion-heading").textContent = heading;
    byId("story").replaceChildren(...lines.map(line => element("p", line.text, line.isDetail ? "detail" : "")));
    byId("story").scrollTop = 0;
    byId("profile").hidden = !hasIon;
    if (hasIon) drawProfile(this.ions, hit.ion);
    return this.map.mark(this.hits.map(each => each.ion).filter(ion => ion !== NO_ROW), hasIon ? hit.ion : null);
  }
}

async function openReport() {
  if (byId("ions")) await new Explorer(await Ions.read(JSON.parse(byId("ions").textContent))).start();
  performance.mark("map drawn");
  await drawCharts();
  performance.mark("all drawn");
}

openReport();
