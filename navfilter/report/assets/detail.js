// Picks the points of a series that make a difference at the present zoom, so that a day-long log stays responsive.
// `frame` is {left, right, width, bottom, top, height}: the axes' ranges and their lengths in pixels.

const MOST_MARKS = 3000;
const MARK_SIZE = 6; // pixels

// Rows of a line over time: the ends and the extremes of each column of pixels.
function rowsOverTime({ x, y }, { left, right, width }) {
  const column = (row) => Math.floor(((x[row] - left) / (right - left)) * width);
  const rows = [];
  for (let first = 0, last = 0; first < x.length; first = ++last) {
    let lowest = first, highest = first;
    while (last + 1 < x.length && column(last + 1) === column(first)) {
      last++;
      if (y[last] < y[lowest] || Number.isNaN(y[lowest])) lowest = last;
      if (y[last] > y[highest] || Number.isNaN(y[highest])) highest = last;
    }
    rows.push(...new Set([first, Math.min(lowest, highest), Math.max(lowest, highest), last]));
  }
  return rows;
}

// Rows of a path: those a pixel apart, and fewer the further it runs outside the frame.
function rowsOfPath({ x, y }, { left, right, width, bottom, top }) {
  const pixel = (right - left) / width;
  const rows = [];
  for (let row = 0; row < x.length; row++) {
    const last = rows.at(-1);
    const outside = Math.max(left - x[row], x[row] - right, bottom - y[row], y[row] - top, 0);
    const isNear = Math.abs(x[row] - x[last]) + Math.abs(y[row] - y[last]) < pixel + outside / 20;
    if (!isNear || !Number.isFinite(x[row + 1])) rows.push(row);
  }
  return rows;
}

// Rows of marks. One is left out only where a drawn one covers its place, so a lone outlier always shows.
function rowsOfMarks({ x, y }, { left, right, width, bottom, top, height }, scale) {
  const inCells = (size) => {
    const cells = new Map();
    for (let row = 0; row < x.length; row++) {
      const across = (x[row] - left) / (right - left), up = (scale(y[row]) - bottom) / (top - bottom);
      if (!(across >= 0 && across <= 1 && up >= 0 && up <= 1)) continue;
      cells.set(Math.floor((across * width) / size) * 1e5 + Math.floor((up * height) / size), row);
    }
    return [...cells.values()];
  };
  const fine = inCells(1);
  return fine.length <= MOST_MARKS ? fine : inCells(MARK_SIZE);
}

// Spans as one outline between 0 and 1, each at least a pixel wide.
function outlineOfSpans({ x: starts, y: ends }, { left, right, width }) {
  const pixel = (right - left) / width;
  const x = [], y = [];
  starts.forEach((start, row) => {
    const end = Math.max(ends[row], start + pixel);
    if (end < left || start > right) return;
    if (start <= x.at(-1)) x.splice(-2, 2, end, end);
    else x.push(start, start, end, end), y.push(0, 1, 1, 0);
  });
  return { x, y };
}
