// Relates the plan view, an azimuthal equidistant map in metres, to Web Mercator, in which tiles are drawn.
// A place on the tiles is [u, v]: shares of the world's square, east from 180° W and south from 85.05° N.

const SEMI_MAJOR = 6378137, FLATTENING = 1 / 298.257223563, SEMI_MINOR = SEMI_MAJOR * (1 - FLATTENING); // WGS 84
const RADIAN = Math.PI / 180;
const LARGEST_PATCH = 64, SMALLEST_PATCH = 4, PATCH_TOLERANCE = 0.4; // pixels

// The place of a point of the plan view, by Vincenty's solution of the direct geodesic problem.
function toMercator(origin, east, north) {
  const { sin, cos, atan2, hypot, PI } = Math;
  const reach = hypot(east, north), azimuth = atan2(east, north);
  if (reach > PI * SEMI_MINOR) return [NaN, NaN]; // the map ends at the antipode
  const reduced = atan2((1 - FLATTENING) * sin(origin.lat * RADIAN), cos(origin.lat * RADIAN));
  const arcFromEquator = atan2(sin(reduced), cos(reduced) * cos(azimuth));
  const sinAlpha = cos(reduced) * sin(azimuth), cos2Alpha = 1 - sinAlpha ** 2; // of the azimuth at the equator
  const u2 = cos2Alpha * ((SEMI_MAJOR / SEMI_MINOR) ** 2 - 1);
  const A = 1 + (u2 / 16384) * (4096 + u2 * (-768 + u2 * (320 - 175 * u2)));
  const B = (u2 / 1024) * (256 + u2 * (-128 + u2 * (74 - 47 * u2)));
  const C = (FLATTENING / 16) * cos2Alpha * (4 + FLATTENING * (4 - 3 * cos2Alpha));
  let arc = reach / (SEMI_MINOR * A), middle;
  for (let pass = 0; pass < 5; pass++) { // each gains nearly three digits
    middle = cos(2 * arcFromEquator + arc);
    const higher = cos(arc) * (2 * middle ** 2 - 1) - (B / 6) * middle * (4 * sin(arc) ** 2 - 3) * (4 * middle ** 2 - 3);
    arc = reach / (SEMI_MINOR * A) + B * sin(arc) * (middle + (B / 4) * higher);
  }
  const x = cos(reduced) * cos(arc) - sin(reduced) * sin(arc) * cos(azimuth), y = sin(arc) * sin(azimuth);
  const z = sin(reduced) * cos(arc) + cos(reduced) * sin(arc) * cos(azimuth);
  const lag = (1 - C) * FLATTENING * sinAlpha * (arc + C * sin(arc) * (middle + C * cos(arc) * (2 * middle ** 2 - 1)));
  const lon = origin.lon * RADIAN + atan2(y, x) - lag, tanLat = z / ((1 - FLATTENING) * hypot(x, y));
  return [0.5 + lon / (2 * PI), 0.5 - Math.asinh(tanLat) / (2 * PI)];
}

// Cuts the view into squares so small that each is an affine image of the tiles. `place` gives a pixel's [u, v].
// Where none is small enough, as at a pole, the view stays blank.
function patchesOf(place, width, height) {
  const patches = [];
  const cut = (left, top, size) => {
    if (left >= width || top >= height) return;
    const right = Math.min(left + size, width), bottom = Math.min(top + size, height);
    const patch = fitPatch(place, left, top, right, bottom), half = size / 2;
    if (!patch.corners.some(([, v]) => v > 0) || !patch.corners.some(([, v]) => v < 1)) return;
    if (patch.error <= PATCH_TOLERANCE) patches.push(patch);
    else if (size > SMALLEST_PATCH) for (const x of [left, left + half]) for (const y of [top, top + half]) cut(x, y, half);
  };
  for (let top = 0; top < height; top += LARGEST_PATCH) {
    for (let left = 0; left < width; left += LARGEST_PATCH) cut(left, top, LARGEST_PATCH);
  }
  return patches;
}

function fitPatch(place, left, top, right, bottom) {
  const x = (left + right) / 2, y = (top + bottom) / 2, [u, v] = place(x, y);
  const pixels = [[left, top], [right, top], [left, bottom], [right, bottom]];
  // Whole turns are taken off, so that a patch may lie across the antimeridian.
  const corners = pixels.map((pixel) => place(...pixel)).map(([across, down]) => [across - Math.round(across - u), down]);
  const [ux, vx] = [0, 1].map((axis) => (corners[1][axis] - corners[0][axis] + corners[3][axis] - corners[2][axis]) / (2 * (right - left)));
  const [uy, vy] = [0, 1].map((axis) => (corners[2][axis] - corners[0][axis] + corners[3][axis] - corners[1][axis]) / (2 * (bottom - top)));
  const area = ux * vy - uy * vx;
  const slopes = [vy / area, -vx / area, -uy / area, ux / area]; // pixels per unit of u and v, in a canvas's order
  const toPixel = (across, down) => [0, 1].map((axis) => [x, y][axis] + slopes[axis] * (across - u) + slopes[axis + 2] * (down - v));
  const misses = corners.map((corner, index) => Math.hypot(...toPixel(...corner).map((at, axis) => at - pixels[index][axis])));
  return {
    box: [left, top, right - left, bottom - top], corners, slopes, toPixel,
    error: Math.max(...misses), worldPixels: Math.abs(area) ** -0.5,
  };
}

// The columns and rows of the tiles that a patch touches. Columns run on past the antimeridian.
function* tilesUnder({ corners }, zoom) {
  const count = 2 ** zoom;
  const [columns, rows] = [0, 1].map((axis) => corners.map((corner) => Math.floor(corner[axis] * count)));
  for (let row = Math.max(Math.min(...rows), 0); row <= Math.min(Math.max(...rows), count - 1); row++) {
    for (let column = Math.min(...columns); column <= Math.max(...columns); column++) yield [column, row];
  }
}
