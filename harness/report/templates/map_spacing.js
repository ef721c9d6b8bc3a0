// Keeps the marks and labels of the map from burying each other, as maps/spacing.py does in print. Lengths are pixels.
"use strict";
class MapSpace {
  static RINGS = 6; // of places that are tried round a mark; from farther away, its leader would be hard to follow
  static FIRST_RING = 1.3; // times the size of the mark, which leaves a leader long enough to be seen
  static GAP = 2;
  static PAST_A_MARK = 5; // the largest mark reaches this much farther than the dot of a bus

  // Lets each item stand for the later ones within `reach` of it. Those that are left get a `count`.
  static gathered(items, reach) {
    const kept = [];
    for (const item of items) {
      const host = kept.find(({ at }) => Math.max(Math.abs(at[0] - item.at[0]), Math.abs(at[1] - item.at[1])) < reach);
      if (host) host.count++;
      else kept.push({ ...item, count: 1 });
    }
    return kept;
  }

  constructor(width, height) {
    Object.assign(this, { width, height, taken: new Uint8Array(width * height) });
  }

  // The rows of pixels in the box round a place; null unless all of it is in view.
  rows([x, y], width, height) {
    const [left, top] = [Math.round(x - width / 2), Math.round(y - height / 2)];
    const [right, bottom] = [left + Math.ceil(width), top + Math.ceil(height)];
    if (left < 0 || top < 0 || right > this.width || bottom > this.height) return null;
    const row = (_, k) => this.taken.subarray((top + k) * this.width + left, (top + k) * this.width + right);
    return Array.from({ length: bottom - top }, row);
  }

  take(at, width, height) {
    this.rows(at, width, height)?.forEach((row) => row.fill(1));
  }

  takeLine([x0, y0], [x1, y1]) {
    const steps = Math.min(Math.ceil(Math.hypot(x1 - x0, y1 - y0)), this.width + this.height) + 1;
    for (let k = 0; k <= steps; k++) {
      const [x, y] = [Math.floor(x0 + ((x1 - x0) * k) / steps), Math.floor(y0 + ((y1 - y0) * k) / steps)];
      if (x >= 0 && x < this.width && y >= 0 && y < this.height) this.taken[y * this.width + x] = 1;
    }
  }

  firstFree([x, y], offsets, width, height) {
    const places = offsets.map(([across, down]) => [x + across, y + down]);
    const free = places.find((at) => this.rows(at, width, height)?.every((row) => !row.includes(1)));
    if (free) this.take(free, width, height);
    return free;
  }

  // Takes the nearest free place for something that must be shown, and a leader to it. With none, it stays where it is.
  near(at, width, height) {
    const angles = [90, 270, 0, 180, 45, 225, 135, 315].map((degrees) => (degrees * Math.PI) / 180);
    const ring = (_, k) => angles.map((angle) =>
      [(Math.cos(angle) * (width + height)) / 2, -Math.sin(angle) * height].map((step) => step * (MapSpace.FIRST_RING + k)));
    const edge = width / 2 + MapSpace.GAP; // a wide box that would cross the map's edge slides inside it
    const inside = ([across, down]) => [Math.min(Math.max(across, edge - at[0]), this.width - edge - at[0]), down];
    const offsets = [[0, 0], ...Array.from({ length: MapSpace.RINGS }, ring).flat()].map(inside);
    const free = this.firstFree(at, offsets, width + MapSpace.GAP, height + MapSpace.GAP) ?? at;
    this.takeLine(at, free);
    return free;
  }

  // Takes a place for a label that is `clear` of `at`, or else clear of a mark there, if there is one.
  beside(at, clear, width, height) {
    const { GAP, PAST_A_MARK } = MapSpace;
    const offsets = [[clear, GAP], [clear + PAST_A_MARK, clear + 2 * PAST_A_MARK]].flatMap(([away, aside]) => {
      const [x, y] = [width / 2 + aside, height / 2 + away];
      return [[0, -y], [0, y], [x, -y], [x, y], [-x, -y], [-x, y], [x + clear, 0], [-x - clear, 0]];
    });
    return this.firstFree(at, offsets, width, height);
  }
}
