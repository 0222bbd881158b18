// Finds the district, road and longitude and latitude at a point, given in model coordinates.

// Converts the shapes that places.py encoded as integers into lists of points in model coordinates.
function placed(group, [west, south]) {
  const point = (x, y) => [west + x * group.step, south + y * group.step];
  const points = (flat) => Array.from({ length: flat.length / 2 }, (_, k) => point(flat[2 * k], flat[2 * k + 1]));
  return (group?.shapes ?? []).map((shape) => ({ ...shape, at: point(...shape.at), lines: shape.lines.map(points) }));
}

function encloses({ lines }, x, y) {
  let inside = false;
  for (const ring of lines) {
    for (let k = 1; k < ring.length; k++) {
      const a = ring[k - 1], b = ring[k];
      if (a[1] > y !== b[1] > y && x < a[0] + ((y - a[1]) * (b[0] - a[0])) / (b[1] - a[1])) inside = !inside;
    }
  }
  return inside;
}

// Returns the shape that contains a point. Of overlapping ones the file's last wins, as in the tables.
function holder(shapes, x, y) {
  return shapes.filter((shape) => encloses(shape, x, y)).sort((a, b) => b.order - a.order)[0];
}

function nearestPoint({ lines }, x, y) {
  let best = { distance: Infinity };
  for (const line of lines) {
    for (let k = 1; k < line.length; k++) {
      const a = line[k - 1], dx = line[k][0] - a[0], dy = line[k][1] - a[1];
      const share = Math.max(0, Math.min(1, ((x - a[0]) * dx + (y - a[1]) * dy) / (dx * dx + dy * dy || 1)));
      const distance = Math.hypot(a[0] + share * dx - x, a[1] + share * dy - y);
      if (distance < best.distance) best = { distance, at: [a[0] + share * dx, a[1] + share * dy] };
    }
  }
  return best;
}

// Interpolates longitude and latitude on the grid `knots`, at the fractions u, v of the map's width and height.
function degreesAt(knots, u, v) {
  const last = knots.length - 1;
  const [i, j] = [u, v].map((share) => Math.max(0, Math.min(last - 1, Math.floor(share * last))));
  const mixed = (a, b, share) => a.map((value, k) => value + share * (b[k] - value));
  const along = (row) => mixed(row[i], row[i + 1], u * last - i);
  const [longitude, latitude] = mixed(along(knots[j]), along(knots[j + 1]), v * last - j);
  return [((longitude + 540) % 360) - 180, latitude];
}

// Keeps each label that neither overlaps nor repeats an earlier one. `scale` is in model units per pixel.
function spaced(labels, scale) {
  const kept = [];
  for (const label of labels) {
    const overlaps = (other) =>
      Math.abs(other.at[0] - label.at[0]) < scale * (3.9 * (other.name.length + label.name.length) + 14) &&
      Math.abs(other.at[1] - label.at[1]) < scale * 26;
    if (label.name && !kept.some((other) => other.name === label.name || overlaps(other))) kept.push(label);
  }
  return kept;
}
