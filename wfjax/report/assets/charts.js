// Fill a chart's slots with one product's numbers. packing.py describes the blocks that hold them.

const PLOT_OPTIONS = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
};

function draw(target, { data, layout }) {
  // On a touch screen, a drag must scroll the page.
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  return Plotly.newPlot(target, data, { ...layout, dragmode }, { ...PLOT_OPTIONS, ...(dragmode ? {} : { displayModeBar: false }) });
}

async function unpack(text) {
  const packed = Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const bytes = new Uint8Array(planes.length);
  const count = planes.length / 4;
  for (let plane = 0; plane < 4; plane++) {
    for (let at = 0; at < count; at++) bytes[4 * at + plane] = planes[plane * count + at];
  }
  return new Float32Array(bytes.buffer);
}

function shaped(floats, rows, columns) {
  const values = Array.from(floats, (value) => (Number.isFinite(value) ? value : null));
  if (rows < 0) return values[0];
  return columns < 0 ? values : Array.from({ length: rows }, (_, row) => values.slice(row * columns, (row + 1) * columns));
}

async function slotValues(report, place) {
  const block = Math.floor(place / report.blockSize);
  const floats = await unpack(document.querySelectorAll("script.block")[block].textContent);
  const members = Math.min(report.blockSize, report.names.length - block * report.blockSize);
  const found = [];
  for (let at = 0; found.length < report.slots; ) {
    const sizes = floats.subarray(at, (at += 2 * members));
    for (let member = 0; member < members; member++) {
      const [rows, columns] = sizes.subarray(2 * member);
      const values = floats.subarray(at, (at += Math.abs(rows * columns)));
      if (member === place % report.blockSize) found.push(shaped(values, rows, columns));
    }
  }
  return found;
}

async function productFigures(report, place) {
  const values = await slotValues(report, place);
  const named = (value, labels) => (Array.isArray(value) ? value.map((each) => named(each, labels)) : labels[value]);
  const fill = (_, part) => {
    if (part?.$slot === undefined) return part;
    return part.labels < 0 ? values[part.$slot] : named(values[part.$slot], report.labels[part.labels]);
  };
  return report.charts.map((chart) => JSON.parse(JSON.stringify(chart), fill));
}
