"""Whether a script for Gmsh does nothing but state a geometry and its mesh. Others can run commands and write files."""

import re

_HARMLESS = """
    SetFactory Point Points Line Curve Curves Circle Ellipse Spline BSpline Bezier Loop Wire Plane Surface Surfaces
    Volume Ruled Rectangle Disk Box Sphere Cylinder Cone Torus Wedge ThruSections Fillet Chamfer Physical Periodic
    Transfinite Recombine Using Progression Bump Beta Left Right Alternate AlternateLeft AlternateRight Extrude Layers
    Translate Rotate Dilate Symmetry Affine Duplicata Coherence Boundary CombinedBoundary PointsOf Compound In
    BoundingBox BooleanUnion BooleanDifference BooleanIntersection BooleanFragments Delete Unique Reverse ReverseMesh
    Characteristic Length MeshSize Smoother Mesh Geometry Field Background BoundaryLayer MathEval Distance Attractor
    Threshold Ball Constant Restrict Frustum Extend Min Max If ElseIf Else EndIf For EndFor Macro Return Call Exists
    DefineConstant DefineNumber Name Step Pi Sin Cos Tan Asin Acos Atan Atan2 Sinh Cosh Tanh Exp Log Log10 Sqrt Abs
    Fabs Floor Ceil Round Fmod Modulo Hypot
"""
# What reaches files or programs is refused even where it looks like a variable or an option.
_REACHING = re.compile(
    r"System|Include|Merge|Save|Print|File|Dir\b|Onelab|Plugin|External|Structured|Solver|General|Parse|Import|Exit|Abort"
    r"|Sleep|StringToName|S2N|GetEnv|Delete\s*[^;\s{]"
)
_TEXT_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|//[^\n]*|/\*.*?\*/""", re.DOTALL)


def unsafe_word(script: str) -> str | None:
    """The first word that is not known to be harmless, if there is one. Each of Gmsh's commands has a capital."""
    code = _TEXT_OR_COMMENT.sub(lambda found: " " if found[0][0] == "/" else " _ ", script)
    if found := _REACHING.search(code) or re.search(r"""[$\\"'\0]""", code):
        return re.match(r"\w+|.", code[found.start() :], re.DOTALL)[0]  # type: ignore[index]
    variables = re.findall(r"(\w+)\s*(?:\(\s*\)|\[\s*\])?\s*=(?!=)", code) + re.findall(r"(?:For|Macro)\s+(\w+)", code)
    words = re.findall(r"(?<![\w.])[A-Z]\w*", code)
    return next((word for word in words if word not in {*_HARMLESS.split(), *variables}), None)
