"""The charge of a precursor whose isotopes the survey scan did not resolve.

CID extends the poster's three determinants to 6+, counts pairs as their excess over chance, and combines them
in a small network. It learns from simulated spectra, real ion-trap ones, and HCD spectra at unit resolution.

For ETD a network has the last word too. Charger's cascade alone tests 2+ to 7+ in turn, by split correlation
and then by Fisher score, and the first charge to pass is the answer. What the paper leaves open is set so:

- The split correlation passes at 5 sd above its surroundings.
- A Fisher score passes at 85% of what full CRP and EIC would earn, or 80% once it is refitted. 6+ and 7+ need
  a CRP of 0.9.
- There are two peptides if an odd charge passes and 2+ has 55% of its full score, or 30% once refitted.
- Without reduced precursors, the answer is the lowest charge that explains 99% of the ion current.
- A poor spectrum counts as 2+.
- The probabilities are fitted on simulated spectra, as are the thresholds for zoom scans.
"""
