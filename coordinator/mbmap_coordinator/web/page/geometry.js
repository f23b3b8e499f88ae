// Lines on the screen, as arrays of [x, y].

/** The line moved to its own right, so that the two directions of a road lie side by side. */
export function beside(line, gap) {
  return line.map(([x, y], i) => {
    const [ax, ay] = line[Math.max(i - 1, 0)];
    const [bx, by] = line[Math.min(i + 1, line.length - 1)];
    const length = Math.hypot(bx - ax, by - ay) || 1;
    return [x - (gap * (by - ay)) / length, y + (gap * (bx - ax)) / length];
  });
}

const steps = (line) => line.slice(1).map(([x, y], i) => [...line[i], x - line[i][0], y - line[i][1]]);

export const lengthOf = (line) => steps(line).reduce((sum, [, , dx, dy]) => sum + Math.hypot(dx, dy), 0);

/** The point at a share of the line's length, and the heading there. */
export function along(line, share) {
  let left = share * lengthOf(line);
  for (const [x, y, dx, dy] of steps(line)) {
    const length = Math.hypot(dx, dy);
    if (length && left <= length) return [x + (dx * left) / length, y + (dy * left) / length, Math.atan2(dy, dx)];
    left -= length;
  }
  return [...line.at(-1), 0];
}

/** A > at a share of the line's length, pointing its way. */
export function arrowhead(line, share, length) {
  const [x, y, heading] = along(line, share);
  const wing = (turn) => [x - length * Math.cos(heading + turn), y - length * Math.sin(heading + turn)];
  return [wing(0.55), [x, y], wing(-0.55)];
}

/** How far a point is from the line, and at what share of its length it comes nearest. */
export function nearestOn(line, px, py) {
  let [distance, reached, passed] = [Infinity, 0, 0];
  for (const [x, y, dx, dy] of steps(line)) {
    const share = Math.min(Math.max(((px - x) * dx + (py - y) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    const own = Math.hypot(x + share * dx - px, y + share * dy - py);
    if (own < distance) [distance, reached] = [own, passed + share * Math.hypot(dx, dy)];
    passed += Math.hypot(dx, dy);
  }
  return { distance, share: reached / (passed || 1) };
}
