"use strict";
// The look that all charts share, and the drawing of those that came ready with the page.

const CHARTS = JSON.parse(document.getElementById("charts").textContent);
const AXIS = {
  automargin: true, gridcolor: "#eef1f4", linecolor: "#8894a0", zerolinecolor: "#dfe4ea",
  tickfont: { color: "#5a6672" }, title: { standoff: 8, font: { size: 12 } }, exponentformat: "SI",
};
const LOOK = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#26313c" },
    margin: { t: 28, r: 12, b: 44, l: 60 },
    xaxis: { ...AXIS, showgrid: false, showline: true, ticks: "outside", zeroline: false },
    yaxis: AXIS,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant", traceorder: "normal" },
    hoverlabel: { align: "left", namelength: -1 },
  },
};
// The buttons are named one by one, so that none of a later Plotly can offer to upload the data.
const BUTTONS = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];

function draw(element, { data, layout }, config = {}) {
  const usual = { responsive: true, displaylogo: false, showTips: false, modeBarButtons: BUTTONS };
  return Plotly.react(element, data, { template: LOOK, ...layout }, { ...usual, ...config });
}

// Plotly reads some tags in any label, so text from a file is escaped.
const asText = text => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// One at a time, so that the page answers meanwhile.
async function drawCharts() {
  for (const element of document.querySelectorAll("[data-chart]")) {
    await new Promise(resume => setTimeout(resume));
    await draw(element, CHARTS[element.dataset.chart], { doubleClick: "reset" });
  }
}
