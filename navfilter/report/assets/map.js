// Fetches map tiles and paints them on a canvas under the plan view.

const TILE_PIXELS = 256, DEEPEST_ZOOM = 19; // as on OpenStreetMap's servers; beyond it, tiles are enlarged
const MOST_TILES = 48; // of one zoom level in view
const MOST_KEPT = 256; // tiles in memory
const COARSER_LEVELS = 5; // that may stand in for a tile, since many servers stop short of DEEPEST_ZOOM
const SETTLING = 150; // ms that a view must last before its tiles are fetched

// The tiles that were asked for. Each is {image, state}, and the state is "loading", "loaded" or "failed".
class TileStore {
  constructor(templates, onChange) {
    Object.assign(this, { templates, onChange, tiles: new Map() });
  }

  url(zoom, column, row) {
    const count = 2 ** zoom, x = ((column % count) + count) % count;
    const values = { z: zoom, x, y: row, "-y": count - 1 - row, r: devicePixelRatio > 1 ? "@2x" : "" };
    return this.templates[(x + row) % this.templates.length].replace(/\{(-?\w)\}/g, (_, name) => values[name]);
  }

  // The best image at hand for a tile, with the square of it to use, and the URL of a better one that may yet come.
  find(zoom, column, row) {
    let wanted;
    for (let up = 0; up <= Math.min(COARSER_LEVELS, zoom); up++) {
      const span = 2 ** up, x = Math.floor(column / span), y = Math.floor(row / span);
      const url = this.url(zoom - up, x, y), { image, state } = this.tiles.get(url) ?? {};
      if (state === "loaded") {
        const width = image.naturalWidth / span, height = image.naturalHeight / span;
        return { url, wanted, image, part: [(column - x * span) * width, (row - y * span) * height, width, height] };
      }
      if (state !== "failed") wanted ??= url;
    }
    return { wanted };
  }

  // Fetches the wanted tiles, gives up on any others that are on their way, and forgets the oldest that are not shown.
  fetch(wanted, shown) {
    for (const [url, { image, state }] of this.tiles) {
      if (wanted.has(url) || shown.has(url)) continue;
      if (state === "loading" || (state === "loaded" && this.tiles.size > MOST_KEPT)) {
        image.onload = image.onerror = null;
        image.src = "";
        this.tiles.delete(url);
      }
    }
    for (const url of wanted) {
      if (this.tiles.has(url)) continue;
      const tile = { image: new Image(), state: "loading" };
      tile.image.onload = tile.image.onerror = ({ type }) => {
        tile.state = type === "load" ? "loaded" : "failed";
        this.onChange();
      };
      tile.image.referrerPolicy = "origin"; // OpenStreetMap asks for a Referer; the page's path stays private
      tile.image.src = url;
      this.tiles.set(url, tile);
    }
  }

  forgetFailures() {
    for (const [url, { state }] of this.tiles) if (state === "failed") this.tiles.delete(url);
  }
}

class BaseMap {
  constructor(figure, plot) {
    const [layer, canvas, note, toggle] = [".map", "canvas", ".map-note", "#show-map"].map((each) => figure.querySelector(each));
    const { templates, ...origin } = JSON.parse(layer.dataset.map);
    Object.assign(this, { plot, layer, canvas, note, toggle, origin });
    this.store = new TileStore(templates, () => (this.frame ??= requestAnimationFrame(() => this.paint())));
    layer.style.inset = [MARGIN.t, MARGIN.r, MARGIN.b, MARGIN.l].map((pixels) => `${pixels}px`).join(" ");
    const retry = () => {
      this.store.forgetFailures();
      this.follow();
    };
    toggle.addEventListener("change", retry);
    addEventListener("online", retry);
    plot.on("plotly_relayouting", () => this.follow());
    figure.querySelector("#from-disk")?.toggleAttribute("hidden", location.protocol !== "file:");
  }

  // Takes up the plan view's present ranges. Only Plotly's full layout has them in the middle of a drag.
  follow() {
    const { xaxis, yaxis, width: outerWidth, height: outerHeight } = this.plot._fullLayout;
    const width = outerWidth - MARGIN.l - MARGIN.r, height = outerHeight - MARGIN.t - MARGIN.b;
    const along = ([low, high], share) => low + share * (high - low);
    const place = (x, y) => toMercator(this.origin, along(xaxis.range, x / width), along(yaxis.range, 1 - y / height));
    this.layer.hidden = !this.toggle.checked;
    this.patches = this.toggle.checked ? patchesOf(place, width, height) : [];
    this.zoom = this.fittingZoom();
    // A whole number of dots a pixel, or the patches' edges would show.
    this.density = Math.ceil(devicePixelRatio);
    Object.assign(this.layer.style, { width: `${width}px`, height: `${height}px` });
    Object.assign(this.canvas, { width: width * this.density, height: height * this.density });
    clearTimeout(this.settling);
    this.settling = setTimeout(() => {
      this.settling = null;
      this.paint();
    }, SETTLING);
    this.paint();
  }

  // The level whose tiles are nearest their own size on the screen, or a coarser one if they would be too many.
  fittingZoom() {
    const sizes = this.patches.map((patch) => patch.worldPixels).sort((one, other) => one - other);
    let zoom = Math.max(Math.min(Math.round(Math.log2((sizes[sizes.length >> 1] ?? 1) / TILE_PIXELS)), DEEPEST_ZOOM), 0);
    const urls = (patch) => Array.from(tilesUnder(patch, zoom), (tile) => this.store.url(zoom, ...tile));
    while (new Set(this.patches.flatMap(urls)).size > MOST_TILES) zoom--;
    return zoom;
  }

  paint() {
    this.frame = null;
    const context = this.canvas.getContext("2d"), count = 2 ** this.zoom, wanted = new Set(), shown = new Set();
    let hasGaps = false;
    context.reset();
    context.scale(this.density, this.density);
    context.globalCompositeOperation = "lighter"; // so that the soft edges of two tiles add up and leave no seam
    for (const patch of this.patches) {
      for (const [column, row] of tilesUnder(patch, this.zoom)) {
        const found = this.store.find(this.zoom, column, row);
        if (found.wanted) wanted.add(found.wanted);
        hasGaps ||= !found.image;
        if (!found.image) continue;
        shown.add(found.url);
        context.save();
        context.beginPath();
        context.rect(...patch.box);
        context.clip();
        context.transform(...patch.slopes.map((slope) => slope / count), ...patch.toPixel(column / count, row / count));
        context.drawImage(found.image, ...found.part, 0, 0, 1, 1);
        context.restore();
      }
    }
    if (!this.settling) this.store.fetch(wanted, shown);
    this.layer.ariaBusy = String(wanted.size > 0);
    this.layer.classList.toggle("painted", shown.size > 0);
    this.note.textContent = !this.toggle.checked ? ""
      : !this.patches.length ? "Map tiles do not reach this far."
      : !hasGaps ? ""
      : wanted.size ? "Loading the map…"
      : `${shown.size ? "Part of the map" : "The map"} did not load: you may be offline, or the server sent no tiles.`;
  }
}
