"""The `classic` solver: Hardklör as published (Hoopmann, Finney and MacCoss, Anal. Chem. 2007).

It departs from the paper, or adds to it, in these ways:

- A window always ends at a gap over 1.05 m/z, even if that leaves it one peak.
- A window with no gap over 0.525 m/z is cut in its deepest valley. The paper always cuts at the widest gap,
  which there lies inside a 2+ envelope. Both rules follow the windows that Hardklör 2.3.6 reports.
- Of widest gaps within 0.005 m/z of each other the last is cut, so a wide envelope loses only its tail.
- A window of over 10 peaks that no combination explains is cut at its widest gap, at most twice.
- A model counts only if two of its peaks, and more than half of its abundance, are matched in the window.
- A combination is dropped if two models share a base peak, or the others leave one under 5% of its base peak.
- A window keeps its 96 tallest peaks and its 20 best models, which bounds the work.
- QuickCharge takes a reciprocal distance within 0.2 of a whole number. FFT, Patterson and their product work
  on binned centroids, and keep the charges that score over a quarter of the window's best.
- Patterns are tabulated every 20 Da, and not computed by Mercury for each peak.
- Its `confidence` is borrowed from the `evidence` solver.
"""
