"use strict";
// Draws the figure that is chosen.

const chosenFigure = document.getElementById("figure");
const drawChosen = () => draw(document.getElementById("chart"), CHARTS[chosenFigure.value]);
chosenFigure.addEventListener("change", drawChosen);
// After Back, a browser may restore the choice only once the scripts have run.
addEventListener("pageshow", drawChosen);
drawChosen();
