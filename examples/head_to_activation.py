"""From a head to a montage to an activation map."""

from experiments.figures import plot_activation
from montage import HingePlace, Limits, Problem, Target, design
from neurons import Sea, Simulator
from spherehead import Head, annulus, rectangle_sample

head, target = Head(), (-31.3, 0.0, 72.5)
aim = Target(head.lead_field(target), direction=(0.685, 0, -0.729), field=83)
problem = Problem(aim, off_target=head.lead_field(annulus(target, 5, 70)))
montage = design(problem, Limits(i_safe=144, i_total=576), HingePlace(p=2, tolerance=(30, 20, 40)))
sea = Sea.place(rectangle_sample(800, 79, x=(-50, 10), y=(-15, 25)))
fired = Simulator().fires(sea, head.tabulated_potential, montage.currents)
plot_activation(sea.positions, fired, target=target).figure.savefig("activation.png")
