"""Intact proteins: their charges and masses, and their identity from fragments.

Tact gains charge ladders, in which the packets of one mass correct each other. PIITA is changed so:

- The default score is a log likelihood ratio. It weighs a fragment by its mass, its height and its error, and
  counts a cleavage once. A protein within 250 Da of the precursor gains a little.
- Each protein competes with its scrambled decoy. Above the best decoy, e-values stand in for the decoys.
- The sliding site and its splits are one path search. Ambiguous sites are reported as ranges.
- A protein that is changed at both ends is found by sequence tags.
- Where the file has no usable charge, it is inferred from the identified protein.
- Fragments are recalibrated on the protein's unshifted ones before a shift is measured.
- A difference of under 2.1 Da from the precursor is an isotope error, unless the fragments that span one site
  show it too, with the decimals of a deamidation, an amidation or a disulfide bond.

During a run, q-values rest on the last 2,000 matches.
"""
