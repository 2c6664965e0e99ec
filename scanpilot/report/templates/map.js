"use strict";
// The map of the run: a dot for each mass, at its apex.

// Dots are drawn as SVG, which needs no WebGL but is slow with more than this. The rest shade the ground.
const MAX_DOTS = 5000;
const SHADE_COLUMNS = 240, SHADE_ROWS = 90;

const byId = id => document.getElementById(id);

function describe(ions, ion) {
  const lines = [
    `m/z ${ions.mz(ion).toFixed(4)}, ${ions.chargeText(ion)}, ${inDaltons(ions.mass(ion))}`,
    `${minutes(ions.apexMinute(ion))}, height ${threeDigits(ions.height(ion))}`,
    ...ions.names(ion).slice(0, 3).map(name => asText(name.slice(0, 70))),
  ];
  return lines.join("<br>");
}

class IonMap {
  constructor(ions, onChoice) {
    this.ions = ions;
    this.element = byId("map");
    this.strays = ions.strays();
    this.marked = [];
    this.chosen = null;
    this.onChoice = onChoice;
    this.groups = this.grouped();
    const heights = ions.columns.ionHeight;
    this.byHeight = ions.tallestIon.slice().sort((a, b) => heights[b] - heights[a]);
    this.groupOf = Uint8Array.from(this.byHeight, ion => this.groupNumber(ion));
    for (const number of this.groupOf) this.groups[number].count++;
  }

  grouped() {
    const { colours, briefScans } = this.ions.facts;
    const hasTheirs = this.ions.columns.pickTime.length > 0;
    const groups = [
      { name: `seen under ${briefScans} times`, colour: "#d5dbe1", isHidden: true },
      { name: "never taken", colour: colours.neither },
      { name: hasTheirs ? "only scanpilot" : "taken", colour: colours.ours },
      { name: "only the instrument", colour: colours.theirs },
      { name: "both", colour: colours.both },
      { name: "instrument, on no envelope", colour: colours.theirs, count: this.strays.length },
    ];
    return groups.map(group => ({ count: 0, isHidden: false, ...group }));
  }

  groupNumber(ion) {
    const { ions } = this;
    const isBrief = !ions.sides(ion) && ions.timesSeen(ions.featureOf[ion]) < ions.facts.briefScans;
    return isBrief ? 0 : 1 + ions.sides(ion);
  }

  async start() {
    // In a run of a few scans, the brief ones are all there is to see.
    this.groups[0].isHidden = this.byHeight.length > MAX_DOTS / 10;
    await this.useAxis(byId("axis").value);
    this.element.on("plotly_click", ({ points: [point] }) => {
      if (point.customdata !== undefined) this.onChoice(point.customdata);
    });
    this.element.on("plotly_legendclick", ({ data, curveNumber }) => {
      const group = this.groups[data[curveNumber].meta];
      group.isHidden = !group.isHidden;
      this.draw();
      return false;
    });
    this.element.on("plotly_legenddoubleclick", () => false);
    this.element.on("plotly_relayout", change => {
      const { xaxis, yaxis } = this.element.layout;
      if (change["xaxis.autorange"] || change["yaxis.autorange"]) this.show(this.whole);
      else if (Object.keys(change).some(key => key.includes("range"))) this.show({ x: xaxis.range, y: yaxis.range });
    });
  }

  useAxis(axis) {
    this.axis = axis;
    const padded = (low, high, least) => [-1, 1].map(side => (side < 0 ? low : high) + side * Math.max(0.02 * (high - low), least));
    let [low, high] = [Infinity, -Infinity];
    for (const ion of this.byHeight) {
      low = Math.min(low, this.y(ion));
      high = Math.max(high, this.y(ion));
    }
    this.whole = { x: padded(...this.ions.facts.spanMin, 0), y: padded(low, high, 1) };
    return this.show({ x: this.view?.x ?? this.whole.x, y: this.whole.y });
  }

  y(ion) { return this.axis === "mass" ? this.ions.mass(ion) : this.ions.mz(ion); }

  isInView(x, y) {
    const { view } = this;
    return view.x[0] <= x && x <= view.x[1] && view.y[0] <= y && y <= view.y[1];
  }

  show(view) {
    this.view = { x: [...view.x], y: [...view.y] };
    const timeline = document.querySelector("[data-chart=timeline]");
    if (timeline.layout) Plotly.relayout(timeline, { "xaxis.range": [...view.x] });
    return this.draw();
  }

  mark(marked, chosen) {
    this.marked = marked;
    this.chosen = chosen;
    const isOutOfView = chosen !== null && !this.isInView(this.ions.apexMinute(chosen), this.y(chosen));
    return isOutOfView ? this.show(this.whole) : this.draw();
  }

  dots(list, marker, more) {
    const { ions } = this;
    return {
      x: list.map(ion => ions.apexMinute(ion)), y: list.map(ion => this.y(ion)), customdata: list,
      hovertext: list.map(ion => describe(ions, ion)), hoverinfo: "text", mode: "markers", marker, ...more,
    };
  }

  shade(list) {
    const { x, y } = this.view;
    const [dx, dy] = [(x[1] - x[0]) / SHADE_COLUMNS, (y[1] - y[0]) / SHADE_ROWS];
    const counts = range(0, SHADE_ROWS).map(() => new Array(SHADE_COLUMNS).fill(0));
    for (const ion of list) {
      const row = Math.min(Math.floor((this.y(ion) - y[0]) / dy), SHADE_ROWS - 1);
      counts[row][Math.min(Math.floor((this.ions.apexMinute(ion) - x[0]) / dx), SHADE_COLUMNS - 1)]++;
    }
    return {
      type: "heatmap", z: counts.map(row => row.map(Math.sqrt)), x0: x[0] + dx / 2, dx, y0: y[0] + dy / 2, dy,
      colorscale: [[0, "#fff"], [1, "#aab4bf"]], zsmooth: "fast", showscale: false, hoverinfo: "skip",
    };
  }

  // Only as many as can be drawn, evenly over time. They have no mass.
  strayDots(size, more) {
    const inView = this.axis === "mz" ? this.strays.filter(each => this.isInView(each.minute, each.mz)) : [];
    const stride = Math.ceil((10 * inView.length) / MAX_DOTS);
    const drawn = inView.filter((_, at) => at % stride === 0);
    return {
      x: drawn.map(each => each.minute), y: drawn.map(each => each.mz), mode: "markers",
      marker: { symbol: "x-thin", size, line: { width: 1, color: this.ions.facts.colours.theirs } },
      hovertemplate: "The instrument selected m/z %{y:.4f} at %{x:.2f} min<extra></extra>", ...more,
    };
  }

  draw() {
    const { ions, groups } = this;
    const drawn = groups.map(() => []);
    const rest = [];
    let count = 0;
    this.byHeight.forEach((ion, at) => {
      if (groups[this.groupOf[at]].isHidden || !this.isInView(ions.apexMinute(ion), this.y(ion))) return;
      (count++ < MAX_DOTS ? drawn[this.groupOf[at]] : rest).push(ion);
    });
    const size = Math.min(Math.max(260 / Math.sqrt(Math.min(count, MAX_DOTS) + 1), 3.5), 8);
    const traces = rest.length ? [this.shade(rest)] : [];
    groups.forEach((group, number) => {
      const isStrays = number === groups.length - 1;
      if (!group.count || (isStrays && this.axis === "mass")) return;
      const name = `${group.name} (${withCommas(group.count)})`;
      const more = { name, meta: number, visible: group.isHidden ? "legendonly" : true };
      const trace = isStrays ? this.strayDots(size, more) : this.dots(drawn[number], { size, color: group.colour }, more);
      // Plotly leaves a trace with no points out of the legend.
      traces.push(trace.x.length ? trace : { ...trace, x: [null], y: [null] });
    });
    const ring = (list, width) =>
      this.dots(list, { symbol: "circle-open", size: 11 + 2 * width, color: "#26313c", line: { width } }, { showlegend: false });
    traces.push(ring(this.marked, 1), ring(this.chosen === null ? [] : [this.chosen], 3));
    byId("map-note").textContent = rest.length
      ? `The tallest ${withCommas(MAX_DOTS)} of the ${withCommas(count)} masses in view are dots, and the rest are shading. Zoom in for all.`
      : `${withCommas(count)} in view. Click a name in the legend to show or hide its masses.`;
    const layout = {
      showlegend: true,
      hovermode: "closest",
      // Wide enough for any labels, or Plotly would widen them and draw every dot again.
      margin: { t: 52, l: 80, b: 52 },
      xaxis: { title: { text: "Time of the apex, min" }, range: [...this.view.x] },
      yaxis: { title: { text: this.axis === "mass" ? "Mass, Da" : "m/z" }, range: [...this.view.y], exponentformat: "none" },
    };
    const modeBarButtons = [["zoom2d", "pan2d", "toImage"]];
    return draw(this.element, { data: traces, layout }, { doubleClick: "autosize", modeBarButtons });
  }
}
