"""Design 0.15 V/m into the left hand area of the built-in MRI head, with currents that a stimulator can be set to."""

import neurosea

head = neurosea.open_head("mni152", cap="10-20")
m1 = neurosea.Target((-42, -18, 62), direction="normal", field=0.15, radius=5)
limits = neurosea.Limits(i_safe=2, i_total=4, round=0.05)
results = neurosea.design(head, m1, limits, "lcmv-e", jobs=2)
print(results)
results.plot().savefig("m1.png")
results.save("results/m1")
