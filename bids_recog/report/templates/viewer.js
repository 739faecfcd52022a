// Slices the maps that viewer.py packs. Positions are in the pixels of a map's display grid.
const root = document.getElementById("viewer");
const packed = JSON.parse(document.getElementById("viewer-data").textContent);
const select = root.querySelector("select");
const views = [...root.querySelectorAll(".view")];
const threshold = root.querySelector(".threshold input");
const back = root.querySelector(".back");
const HIGHLIGHT = 1 << 15;
const SILHOUETTE = 205;
let map, cursor;

const transform = (affine, [x, y, z]) => affine.map((r) => r[0] * x + r[1] * y + r[2] * z + r[3]);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const written = (value) => String(Number(value.toPrecision(3))).replace("-", "−");
const inPlane = (axis) => [0, 1, 2].filter((other) => other !== axis);
const side = () => Math.max(...map.grid.shape);
const margin = (axis) => (side() - map.grid.shape[axis]) >> 1;
const valueOf = (code) => map.low + ((code & ~HIGHLIGHT) - 1) * map.step;

async function unpack(volume, Type) {
  if (volume.values) return;
  const bytes = Uint8Array.from(atob(volume.data), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  volume.values = new Type(await new Response(stream).arrayBuffer());
}

function voxel({ shape, values }, i, j, k, outside) {
  const inside = i >= 0 && j >= 0 && k >= 0 && i < shape[0] && j < shape[1] && k < shape[2];
  return inside ? values[(i * shape[1] + j) * shape[2] + k] : outside;
}

const codeAt = (world) => voxel(map, ...transform(map.fromWorld, world).map(Math.round), 0);

function templateAt(world) {
  const [x, y, z] = transform(packed.template.fromWorld, world);
  let grey = 0;
  for (let corner = 0; corner < 8; corner++) {
    const i = Math.floor(x) + (corner & 1);
    const j = Math.floor(y) + ((corner >> 1) & 1);
    const k = Math.floor(z) + (corner >> 2);
    const weight = (1 - Math.abs(x - i)) * (1 - Math.abs(y - j)) * (1 - Math.abs(z - k));
    grey += weight * voxel(packed.template, i, j, k, 255);
  }
  return grey;
}

// Values nearer than this to the map's origin (no effect, or its lowest value) are hidden.
function hiddenWithin() {
  const reach = Math.max(...map.limits.map((limit) => Math.abs(limit - map.origin)));
  return map.categories.length ? 0 : (threshold.value / 100) * reach;
}

function colourOf(code, least) {
  const [low, high] = map.limits;
  const value = valueOf(code);
  if (!code || Math.abs(value - map.origin) < least || (map.categories.length && value < low)) {
    return [0, 0, 0, 0];
  }
  const n = map.palette.length / 4;
  const start = 4 * clamp(Math.floor(((value - low) / (high - low)) * n), 0, n - 1);
  const colour = map.palette.slice(start, start + 4);
  colour[3] *= (map.highlighted && !(code & HIGHLIGHT) ? packed.faded : 1) / 255;
  return colour;
}

function drawSlice(axis) {
  const [across, up] = inPlane(axis);
  const size = side();
  const codes = new Uint16Array(size * size);
  const image = new ImageData(size, size);
  const position = [...cursor];
  const least = hiddenWithin();
  for (let pixel = 0; pixel < codes.length; pixel++) {
    position[across] = (pixel % size) - margin(across);
    position[up] = size - 1 - Math.floor(pixel / size) - margin(up);
    const world = transform(map.grid.toWorld, position);
    const code = (codes[pixel] = codeAt(world));
    const grey = map.onTemplate ? templateAt(world) : code ? SILHOUETTE : 255;
    const colour = colourOf(code, least);
    for (let c = 0; c < 3; c++) image.data[4 * pixel + c] = grey + colour[3] * (colour[c] - grey);
    image.data[4 * pixel + 3] = 255;
  }
  codes.forEach((code, pixel) => {
    const around = codes[pixel - 1] | codes[pixel + 1] | codes[pixel - size] | codes[pixel + size];
    if (around & ~code & HIGHLIGHT) image.data.fill(0, 4 * pixel, 4 * pixel + 3);
  });
  const canvas = Object.assign(views[axis].querySelector("canvas"), { width: size, height: size });
  const context = canvas.getContext("2d");
  context.putImageData(image, 0, 0);
  context.fillStyle = "rgba(31, 41, 51, 0.35)";
  context.fillRect(Math.round(cursor[across]) + margin(across), 0, 1, size);
  context.fillRect(0, size - 1 - Math.round(cursor[up]) - margin(up), size, 1);
}

function draw() {
  cursor = cursor.map((position, axis) => clamp(position, 0, map.grid.shape[axis] - 1));
  const world = transform(map.grid.toWorld, cursor);
  const millimetres = world.map((value) => written(Math.round(value)));
  views.forEach((view, axis) => {
    view.hidden = !map.axes.includes(axis);
    if (view.hidden) return;
    drawSlice(axis);
    view.querySelector("span").textContent = `${"xyz"[axis]} = ${millimetres[axis]}`;
    Object.assign(view.querySelector("input"), { max: map.grid.shape[axis] - 1, value: cursor[axis] });
  });
  const code = codeAt(world);
  const value = map.categories.length
    ? (map.categories[Math.round(valueOf(code)) - 1] ?? "none")
    : written(valueOf(code));
  const reading = code ? `${map.label}: ${value}` : "No value";
  root.querySelector("output").textContent = `${reading} at (${millimetres.join(", ")}) mm`;
  const least = hiddenWithin();
  root.querySelector(".threshold span").textContent = least
    ? `within ${written(least)} of ${written(map.origin)}`
    : "";
}

function drawKey() {
  const colours = [];
  for (let i = 0; i < map.palette.length; i += 4) {
    colours.push(`rgba(${map.palette.slice(i, i + 3)}, ${map.palette[i + 3] / 255})`);
  }
  const patch = (background, className) =>
    Object.assign(document.createElement("i"), { className, style: `background: ${background}` });
  const [low, high] = map.limits.map(written);
  const parts = map.categories.length
    ? map.categories.flatMap((name, i) => [patch(colours[i], "swatch"), name])
    : [low, patch(`linear-gradient(to right, ${colours}), #d9d9d9`, "bar"), high];
  root.querySelector(".key").replaceChildren(...parts);
  threshold.parentElement.hidden = map.categories.length > 0;
}

// The place is kept from one map to the next, so that maps can be compared voxel by voxel.
async function show(index, atPeak) {
  select.selectedIndex = index;
  const next = packed.maps[index];
  await unpack(next, Uint16Array);
  if (next.onTemplate) await unpack(packed.template, Uint8Array);
  if (select.selectedIndex !== index) return;
  const world = atPeak || !map ? next.peak : transform(map.grid.toWorld, cursor);
  map = next;
  cursor = transform(map.grid.fromWorld, world);
  drawKey();
  draw();
}

views.forEach((view, axis) => {
  const canvas = view.querySelector("canvas");
  canvas.onpointerdown = canvas.onpointermove = (event) => {
    if (!map || !(event.buttons & 1)) return;
    const [across, up] = inPlane(axis);
    const pixels = side() / canvas.clientWidth;
    cursor[across] = Math.floor(event.offsetX * pixels) - margin(across);
    cursor[up] = side() - 1 - Math.floor(event.offsetY * pixels) - margin(up);
    draw();
  };
  view.querySelector("input").oninput = (event) => {
    cursor[axis] = Number(event.target.value);
    draw();
  };
});
threshold.oninput = draw;
select.onchange = () => show(select.selectedIndex, false);
root.querySelector(".peak").onclick = () => show(select.selectedIndex, true);
for (const button of document.querySelectorAll("[data-map]")) {
  button.onclick = () => {
    back.hidden = false;
    back.onclick = () => button.closest("figure").scrollIntoView();
    root.scrollIntoView();
    show(Number(button.dataset.map), true);
  };
}
show(0, true);
