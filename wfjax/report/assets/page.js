// Put the tables and charts on the page, and open the product that the reader chooses.

const report = JSON.parse(document.getElementById("data").textContent);
const places = new Map(report.names.map((name, place) => [name, place]));
const panel = document.getElementById("product");
const tables = [...document.querySelectorAll(".table")].map(
  (root) => new Table(root, report.tables[root.dataset.table], (name) => places.has(name)),
);
const listing = tables.find((table) => table.root.closest("#products"));

function facts(name) {
  const row = listing.products.values.indexOf(name);
  const shown = listing.columns.filter((column) => column !== listing.products && row >= 0 && cellText(column, row));
  return shown.map((column) => {
    const fact = element("div");
    fact.append(element("dt", column.title), element("dd", cellText(column, row)));
    return fact;
  });
}

async function openProduct(name) {
  for (const table of tables) {
    table.chosen = name;
    table.show();
  }
  const figures = await productFigures(report, places.get(name));
  if (listing.chosen !== name) return;
  panel.querySelector("h2").textContent = name;
  panel.querySelector("dl").replaceChildren(...facts(name));
  await Promise.all([...panel.querySelectorAll(".chart")].map((target, at) => draw(target, figures[at])));
  panel.dataset.shown = name;
}

document.addEventListener("click", async (event) => {
  const name = event.target.closest("tr[data-product]")?.dataset.product;
  if (name === undefined) return;
  await openProduct(name);
  panel.querySelector("h2").focus({ preventScroll: true });
  panel.scrollIntoView({ behavior: "smooth" });
});

document.querySelectorAll("#overall .chart").forEach((target, at) => draw(target, report.overall[at]));
if (panel) openProduct(document.querySelector("tr[data-product]").dataset.product);
