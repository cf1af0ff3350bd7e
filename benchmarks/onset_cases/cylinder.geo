// The upper half of Sipp and Lebedev's box around a cylinder of diameter 1.
SetFactory("OpenCASCADE");
Rectangle(1) = {-60, 0, 0, 260, 30};
Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

Physical Curve("body") = Curve In BoundingBox{-1, -1, -1, 1, 1, 1};
Physical Curve("inflow") = Curve In BoundingBox{-61, -1, -1, -59, 31, 1};
Physical Curve("outflow") = Curve In BoundingBox{199, -1, -1, 201, 31, 1};
Physical Curve("side") = Curve In BoundingBox{-61, 29, -1, 201, 31, 1};
Physical Curve("middle") = Curve In BoundingBox{-61, -0.1, -1, 201, 0.1, 1};
Physical Surface("fluid") = {3};

Field[1] = MathEval;
Field[1].F = "Min(0.1 + 0.15 * (Sqrt(x^2 + y^2) - 0.5), 0.45 + 0.015 * Abs(x) + 0.3 * Max(y - 2 - 0.02 * x, 0) + 0.3 * Max(-2 - x, 0))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
