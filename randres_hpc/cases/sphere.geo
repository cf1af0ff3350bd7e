// A sphere of diameter 1 in a stream along x, in curved tetrahedra.
size = 1;     // a factor on all cells
quarter = 0;  // 1 keeps y > 0 and z > 0, between two mirrors

SetFactory("OpenCASCADE");
Cylinder(1) = {-30, 0, 0, 90, 0, 0, 20};
Sphere(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
If (quarter)
  Box(4) = {-31, 0, 0, 92, 21, 21};
  BooleanIntersection{Volume{3}; Delete;}{Volume{4}; Delete;}
EndIf

// The names are the keys of [boundary] in the case.
sphere() = Surface In BoundingBox{-1, -1, -1, 1, 1, 1};
inflow() = Surface In BoundingBox{-31, -21, -21, -29, 21, 21};
outflow() = Surface In BoundingBox{59, -21, -21, 61, 21, 21};
low_y() = Surface In BoundingBox{-31, -0.1, -21, 61, 0.1, 21};
low_z() = Surface In BoundingBox{-31, -21, -0.1, 61, 21, 0.1};
side() = Surface{:};
side() -= {sphere(), inflow(), outflow(), low_y(), low_z()};
Physical Surface("sphere") = sphere();
Physical Surface("inflow") = inflow();
Physical Surface("outflow") = outflow();
Physical Surface("side") = side();
If (quarter)
  Physical Surface("mirror_y") = low_y();
  Physical Surface("mirror_z") = low_z();
EndIf
Physical Volume("fluid") = Volume{:};

// Cells are small at the wall and in the wake.
Field[1] = MathEval;
Field[1].F = "0.1 + 0.35 * (Sqrt(x^2 + y^2 + z^2) - 0.5)";
Field[2] = MathEval;
Field[2].F = "0.22 + 0.035 * Abs(x) + 0.2 * Max(x - 12, 0) + 0.45 * Max(Sqrt(Min(x, 0)^2 + y^2 + z^2) - 0.9, 0)";
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeMax = 8;
Mesh.MeshSizeFactor = size;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
Mesh.HighOrderOptimize = 1;  // or a curved cell may fold
