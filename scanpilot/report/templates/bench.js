"use strict";

drawCharts();
