"use strict";
// Draws the figure that is chosen.

const chosenFigure = document.getElementById("figure");
const drawChosen = () => draw(document.getElementById("chart"), CHARTS[chosenFigure.value]);
chosenFigure.addEventListener("change", drawChosen);
drawChosen();
