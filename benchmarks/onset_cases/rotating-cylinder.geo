// A cylinder of diameter 1 between slip walls.
SetFactory("OpenCASCADE");
Rectangle(1) = {-25, -25, 0, 73, 50};
Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

Physical Curve("body") = Curve In BoundingBox{-1, -1, -1, 1, 1, 1};
Physical Curve("inflow") = Curve In BoundingBox{-26, -26, -1, -24, 26, 1};
Physical Curve("outflow") = Curve In BoundingBox{47, -26, -1, 49, 26, 1};
Physical Curve("sides") = Curve In BoundingBox{-26, -26, -1, 49, -24, 1};
Physical Curve("sides") += Curve In BoundingBox{-26, 24, -1, 49, 26, 1};
Physical Surface("fluid") = {3};

// The wake bends upwards.
Field[1] = MathEval;
Field[1].F = "Min(0.07 + 0.15 * (Sqrt(x^2 + y^2) - 0.5), 0.4 + 0.025 * Abs(x) + 0.3 * Max(Abs(y - 1) - 2, 0) + 0.3 * Max(-2 - x, 0))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
