// Two cylinders of diameter 1, one four diameters behind the other.
SetFactory("OpenCASCADE");
Rectangle(1) = {-35, -35, 0, 70, 70};
Disk(2) = {0, 0, 0, 0.5};
Disk(3) = {4, 0, 0, 0.5};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};

// The names are the keys of [boundary] in the case.
bodies() = Curve In BoundingBox{-1, -1, -1, 5, 1, 1};
Physical Curve("cylinders") = bodies();
Physical Curve("inflow") = Curve In BoundingBox{-36, -36, -1, -34, 36, 1};
Physical Curve("outflow") = Curve In BoundingBox{34, -36, -1, 36, 36, 1};
Physical Curve("sides") = Curve In BoundingBox{-36, -36, -1, 36, -34, 1};
Physical Curve("sides") += Curve In BoundingBox{-36, 34, -1, 36, 36, 1};
Physical Surface("fluid") = {4};

// Cells are small at the walls and in the wake.
Field[1] = MathEval;
Field[1].F = "0.12 + 0.25 * (Min(Sqrt(x^2 + y^2), Sqrt((x - 4)^2 + y^2)) - 0.5)";
Field[2] = MathEval;
Field[2].F = "0.55 + 0.3 * Max(Abs(y) - 2, 0) + 0.3 * Max(-3 - x, 0) + 0.1 * Max(x - 22, 0)";
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
