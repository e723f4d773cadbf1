"""The skew-normal and the skew-t with lambda held at zero."""

from dataclasses import replace

from em_reference.families import skew_normal, skew_t

NORMAL = replace(skew_normal.FAMILY, name="normal", is_skewed=False)
STUDENT_T = replace(skew_t.FAMILY, name="t", is_skewed=False)
