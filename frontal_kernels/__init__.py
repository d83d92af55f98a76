"""The tools with which `frontal_h` and `frontal_solver` write their compiled loops. It is no public interface."""
