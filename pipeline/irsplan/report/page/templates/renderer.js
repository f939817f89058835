// The renderer that the report and the live map share: Leaflet around the SVG that shapes.html draws.
// Text reaches the page only through textContent, so that no name can become markup.
// Leaflet's "latitude" and "longitude" are the scene's y and x, in metres.
const SceneMap = L.Map.extend({
  statics: { boundsOf: ([west, east, south, north]) => L.latLngBounds([south, west], [north, east]) },

  // `streets` has the names and the places where each could stand. `taken` returns the places that names must spare.
  initialize(frame, drawing, { extent, streets, taken, ...options }) {
    L.Map.prototype.initialize.call(this, frame, {
      crs: L.CRS.Simple,
      minZoom: Math.log2(200 / (extent[1] - extent[0])),
      maxZoom: 5,
      zoomSnap: 0,
      maxBounds: SceneMap.boundsOf(extent).pad(1),
      attributionControl: false,
      zoomAnimation: !matchMedia("(prefers-reduced-motion)").matches,
      ...options,
    });
    Object.assign(this, { drawing, streets, taken, held: null });
    this.fitBounds(SceneMap.boundsOf(extent));
    this.overlay = L.svgOverlay(drawing, this.getBounds()).addTo(this);
    L.control.scale({ imperial: false }).addTo(this);
    this.on("moveend", this.redraw).redraw();
  },

  // The zoom keys and buttons hold on to whatever was last chosen or pinned, while it is in view.
  setZoom(zoom, options) {
    const holds = this.held && this.getBounds().contains(this.held);
    return holds ? this.setZoomAround(this.held, zoom, options) : L.Map.prototype.setZoom.call(this, zoom, options);
  },

  // The drawing covers the view and a screen around it, and no more, so that it stays small at any zoom.
  redraw() {
    const { min, max } = this.getPixelBounds(), size = this.getSize();
    const bounds = L.latLngBounds(this.unproject(min.subtract(size)), this.unproject(max.add(size)));
    const width = bounds.getEast() - bounds.getWest(), height = bounds.getNorth() - bounds.getSouth();
    this.overlay.setBounds(bounds);
    this.drawing.setAttribute("viewBox", `${bounds.getWest()} ${-bounds.getNorth()} ${width} ${height}`);
    this.drawing.style.setProperty("--unit", 2 ** -this.getZoom());
    this.nameStreets();
  },

  // Buildings are found by their shape. As targets of their own, they would draw a finger's tap away from its place.
  buildingAt({ lng, lat }) {
    const point = Object.assign(this.drawing.createSVGPoint(), { x: lng, y: -lat });
    return [...this.drawing.querySelectorAll("#buildings path")].findLast((path) => path.isPointInFill(point));
  },

  // Each street is named once, near the middle, where its name is whole and touches no other or any mark.
  nameStreets() {
    const LETTER_PX = 6.6, { names, labels } = this.streets;
    const view = L.bounds([10, 10], this.getSize().subtract([10, 10])), named = new Map();
    const onScreen = ([x, y]) => this.latLngToContainerPoint([y, x]);
    const taken = this.taken().map(onScreen);
    const places = labels.map(([name, x, y, angle]) => ({ name, x, y, angle, at: onScreen([x, y]) }));
    const streets = names.map(() => []);
    places.forEach((place) => streets[place.name].push(place));
    const shown = places.filter(({ at }) => view.contains(at)), centre = view.getCenter();
    shown.forEach((place) => (place.offCentre = place.at.distanceTo(centre)));
    for (const place of shown.sort((a, b) => a.offCentre - b.offCentre).slice(0, 3000)) {
      if (named.has(place.name)) continue;
      const turn = (place.angle * Math.PI) / 180, letters = names[place.name].length;
      const along = (letter) => place.at.add(L.point(Math.cos(turn), -Math.sin(turn)).multiplyBy(letter * LETTER_PX));
      const dots = Array.from({ length: letters + 1 }, (_, letter) => along(letter - letters / 2));
      const onStreet = (end) => streets[place.name].some(({ at }) => at.distanceTo(end) < 11 + 6 * 2 ** this.getZoom());
      const isFree = (dot) => view.contains(dot) && taken.every((other) => other.distanceTo(dot) > 17);
      if ([dots[0], dots.at(-1)].every(onStreet) && dots.every(isFree)) {
        named.set(place.name, place);
        taken.push(...dots.filter((_, letter) => letter % 2 === 0));
      }
    }
    const texts = [...named.values()].map(({ name, x, y, angle }) => {
      const text = document.createElementNS(this.drawing.namespaceURI, "text");
      text.classList.add("street-name");
      text.style.transform = `translate(${x}px, ${-y}px) scale(var(--unit)) rotate(${-angle}deg)`;
      text.textContent = names[name];
      return text;
    });
    this.drawing.querySelector("#street-names").replaceChildren(...texts);
  },
});
