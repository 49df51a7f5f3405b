/* The map: relief, operating area, zones, pads, clusters, routes, aircraft, their trails, and other traffic. */
"use strict";

/** An aircraft that rests on its pad is not drawn. One that stands anywhere else is. */
const RESTING = ["idle", "waiting", "recharging", "preparing", "grounded"];
const ON_PAD_M = 5;

/** Leaflet's 3D transform gives each marker a layer, and hundreds of layers slow every frame. */
const StillMarker = L.Marker.extend({
  _setPos(point) {
    L.Marker.prototype._setPos.call(this, point);
    this._icon.style.transform = `translate(${point.x}px, ${point.y}px)`;
  },
});

class FleetMap {
  constructor(scene, onCluster) {
    this.map = L.map("map", { preferCanvas: true, zoomSnap: 0.25, maxZoom: 19, attributionControl: Boolean(scene.tiles) });
    const fit = () => this.map.invalidateSize().fitBounds(scene.bounds, { paddingTopLeft: [30, 30], paddingBottomRight: [70, 30], maxZoom: 17, animate: false });
    let touched = false;
    for (const kind of ["pointerdown", "wheel", "keydown"]) byId("map").addEventListener(kind, () => (touched = true), { capture: true, passive: true });
    new ResizeObserver(() => (touched ? this.map.invalidateSize() : fit())).observe(byId("map"));
    fit();
    L.control.scale({ imperial: false }).addTo(this.map);
    if (scene.tiles) {
      const host = element("span", "", `Tiles: ${scene.tiles.split("/")[2]}`).outerHTML;
      L.tileLayer(scene.tiles, { attribution: host }).addTo(this.map);
    }
    if (scene.relief) {
      const options = { opacity: scene.tiles ? 0.35 : 1, pane: "tilePane", zIndex: 2 };
      L.imageOverlay(scene.relief.url, scene.relief.bounds, options).addTo(this.map);
    }
    const outline = (zone, style) => {
      const shape = zone.corners ? L.polygon(zone.corners, style) : L.circle(zone.at, { ...style, radius: zone.radius_m });
      shape.bindTooltip(element("span", "", zone.name)).addTo(this.map);
    };
    document.getElementById("area-key").hidden = !scene.area;
    if (scene.area) outline(scene.area, { color: "#0b6b2e", weight: 4, fill: false, interactive: false });
    for (const zone of scene.zones) outline(zone, { color: "#b3140c", weight: 2, dashArray: "6 4", fillOpacity: 0.18 });
    this.pads = scene.pads.map(({ at, name }) => Object.assign(this.marker(at, "crowded", "H", ""), { at, name }));
    this.pads.forEach((pad) => (pad.symbol.className = "pad"));
    this.clusters = new Map(scene.clusters.map(({ at, name }) => [name, this.marker(at, "", "", name).on("click", () => onCluster(name))]));
    this.labels = new Labels(this.map, [...this.clusters.values()], this.pads);
    this.map.on("moveend", () => this.labels.placeClusters());
    this.labels.placeClusters();
    this.routes = new Map();
    this.aircraft = new Map();
    this.traffic = [];
    this.trails = L.svg(); // apart from the routes, which need not be drawn again for them
    this.track = L.polyline([], { color: "#0b57b0", weight: 3, interactive: false }).addTo(this.map);
  }

  marker(at, className, symbol, label, zIndexOffset = 0, Kind = StillMarker) {
    const parts = { symbol: element("b", "", symbol), label: element("span", "", label) };
    const box = element("div", `marker ${className}`, parts.symbol, parts.label);
    const icon = L.divIcon({ html: box, className: "", iconSize: [20, 20] });
    // The tables offer the same by keyboard, without hundreds of stops on the way.
    return Object.assign(new Kind(at, { icon, zIndexOffset, keyboard: false }).addTo(this.map), parts, { box });
  }

  show(state, routes, chosenSortie) {
    for (const cluster of state.clusters) {
      const marker = this.clusters.get(cluster.name);
      const need = cluster.unserved ? "unserved" : needOf(cluster);
      if (!marker || marker.symbol.className === need) continue;
      marker.symbol.className = need;
      marker.setZIndexOffset(100 * (4 - NEED_ORDER[need]));
      setText(marker.symbol, SYMBOLS[need]);
    }
    byId("unserved-key").hidden = !state.clusters.some((cluster) => cluster.unserved);
    this.showRoutes(state.sorties, routes, chosenSortie);
    state.aircraft.forEach((aircraft) => this.showAircraft(aircraft));
    this.traffic.forEach((marker) => marker.remove());
    this.traffic = (state.traffic ?? []).map((other) => this.marker(other.at.slice(0, 2), "other", "✚", `traffic: ${other.name}`, 900, L.Marker));
    this.labels.placeAircraft([...this.aircraft.values(), ...this.traffic].filter((marker) => !marker.box.hidden));
  }

  showRoutes(sorties, routes, chosenSortie) {
    const shown = new Map(sorties.filter((sortie) => routes[sortie.id]).map((sortie) => [sortie.id, sortie]));
    for (const [id, line] of this.routes) {
      if (!shown.has(id)) this.routes.delete(id), line.remove();
    }
    for (const [id, sortie] of shown) {
      if (!this.routes.has(id)) this.routes.set(id, L.polyline(routes[id], { interactive: false }).addTo(this.map));
      const line = this.routes.get(id);
      const look = `${sortie.state} ${id === chosenSortie}`;
      if (line.look === look) continue;
      const strong = sortie.state === "flying" || id === chosenSortie;
      const dashArray = sortie.state === "planned" ? "3 6" : null;
      line.setStyle({ color: "#14202b", weight: id === chosenSortie ? 2.5 : 1.4, opacity: strong ? 0.9 : 0.6, dashArray });
      line.look = look;
    }
  }

  showAircraft(aircraft) {
    if (!this.aircraft.has(aircraft.name)) {
      const trail = L.polyline([], { color: "#0b57b0", weight: 4, opacity: 0.7, interactive: false, renderer: this.trails }).addTo(this.map);
      this.aircraft.set(aircraft.name, Object.assign(this.marker([0, 0], "craft", "➤", "", 1000, L.Marker), { trail }));
    }
    const marker = this.aircraft.get(aircraft.name);
    const stale = isStale(aircraft);
    const isNear = (pad) => L.latLng(pad.at).distanceTo(aircraft.at.slice(0, 2)) < ON_PAD_M;
    marker.box.hidden = !aircraft.at || (!stale && RESTING.includes(aircraft.phase) && !(aircraft.height_m > ON_PAD_M) && this.pads.some(isNear));
    if (aircraft.at) marker.setLatLng(aircraft.at.slice(0, 2));
    const ends = `${aircraft.trail[0]} ${aircraft.trail.at(-1)}`;
    if (ends !== marker.trailEnds) marker.trail.setLatLngs(aircraft.trail);
    marker.trailEnds = ends;
    marker.symbol.style.transform = `rotate(${Math.round(aircraft.heading_deg) - 90}deg)`;
    marker.box.classList.toggle("stale", stale);
    setText(marker.label, stale ? `${aircraft.name}, ${span(aircraft.age_s)} ago` : aircraft.name);
  }
}
