/* Keeps the map's names readable: each goes on a side of its marker where it covers nothing. */
"use strict";

const MOST_LABELS = 40;
const SYMBOL_PX = 18;
const LABEL_HEIGHT_PX = 17;

const square = ({ x, y }) => L.bounds([x - SYMBOL_PX / 2, y - SYMBOL_PX / 2], [x + SYMBOL_PX / 2, y + SYMBOL_PX / 2]);
const overlapsAny = (box, others) => others.some((other) => other.overlaps(box));

class Labels {
  constructor(map, clusters, pads) {
    Object.assign(this, { map, clusters, pads, taken: [] });
  }

  middleOf(marker) {
    return this.map.latLngToContainerPoint(marker.getLatLng());
  }

  /** Where a marker's label may go, the best first. */
  placesFor(marker) {
    const text = `${marker.box.className} ${marker.label.textContent}`;
    if (!marker.measured?.width || marker.measured.text !== text) marker.measured = { text, width: marker.label.offsetWidth };
    const [middle, width, height, gap] = [this.middleOf(marker), marker.measured.width, LABEL_HEIGHT_PX, SYMBOL_PX / 2 + 1];
    const [right, left, above, below] = [gap, -gap - width, -gap - height, gap];
    const corners = [[right, -height / 2], [left, -height / 2], [-width / 2, above], [-width / 2, below], [right, above], [right, below], [left, above], [left, below]];
    const view = L.bounds([0, 0], this.map.getSize());
    return corners.map((corner) => L.bounds(middle.add(corner), middle.add(corner).add([width, height]))).filter((box) => view.contains(box));
  }

  put(marker, box) {
    const { x, y } = box.min.subtract(this.middleOf(marker));
    Object.assign(marker.label.style, { left: `calc(50% + ${x}px)`, top: `calc(50% + ${y}px)` });
  }

  /** Pads that would overlap are drawn as one, until the map is zoomed in. */
  mergePads() {
    const groups = [];
    for (const pad of this.pads) {
      const box = square(this.map.project(pad.at));
      const group = groups.find((each) => each.box.overlaps(box));
      pad.box.hidden = Boolean(group);
      if (group) group.pads.push(pad);
      else groups.push({ box, pads: [pad] });
    }
    return groups.map(({ pads }) => {
      const [shown] = pads;
      shown.setLatLng(L.latLngBounds(pads.map((pad) => pad.at)).getCenter());
      setText(shown.label, `${pads.length > 1 ? "pads" : "pad"} of ${pads.map((pad) => pad.name).join(", ")}`);
      return square(this.middleOf(shown));
    });
  }

  /** A name that finds no room shows under the pointer, as all do when too many are in sight. */
  placeClusters() {
    const view = this.map.getBounds();
    const inSight = this.clusters.filter((marker) => view.contains(marker.getLatLng()));
    const isCrowded = inSight.length > MOST_LABELS;
    const named = isCrowded ? [] : inSight.sort((a, b) => b.getLatLng().lng - a.getLatLng().lng);
    this.clusters.forEach((marker) => marker.box.classList.toggle("crowded", isCrowded));
    this.taken = [...this.mergePads(), ...named.map((marker) => square(this.middleOf(marker)))];
    for (const marker of named) {
      const box = this.placesFor(marker).find((each) => !overlapsAny(each, this.taken));
      marker.box.classList.toggle("crowded", !box);
      if (box) this.taken.push(box), this.put(marker, box);
    }
  }

  /** An aircraft is always named, over a cluster's name if it must be. */
  placeAircraft(markers) {
    const own = markers.map((marker) => square(this.middleOf(marker)));
    for (const [marker, places] of markers.map((each) => [each, this.placesFor(each)])) {
      const free = places.filter((each) => !overlapsAny(each, own));
      const box = free.find((each) => !overlapsAny(each, this.taken)) ?? free[0] ?? places[0];
      if (box) own.push(box), this.put(marker, box);
    }
  }
}
