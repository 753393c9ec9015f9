// A table that can be searched and sorted. Only the rows in sight are in the document, so its size does not matter.

const ROWS_SHOWN = 10;
const collator = new Intl.Collator("en", { numeric: true });
const numberFormat = (options) => new Intl.NumberFormat("en-US", options).format;
const decimals = (digits) => ({ minimumFractionDigits: digits, maximumFractionDigits: digits });
const [whole, tenths, small] = [decimals(0), decimals(1), { maximumSignificantDigits: 2 }].map(numberFormat);

function figure(value) {
  if (Math.abs(value) >= 100 || Number.isInteger(value)) return whole(value + 0);
  if (Math.abs(value) < 1e-4) return value.toExponential(1);
  return Math.abs(value) >= 1 ? tenths(value) : small(value);
}

const fourDigits = numberFormat({ maximumSignificantDigits: 4 });

function precise(value) {
  return Math.abs(value) >= 1000 || Math.abs(value) < 1e-6 ? figure(value) : fourDigits(value);
}

const FORMATS = {
  text: String,
  figure,
  precise,
  cents: numberFormat(decimals(2)),
  percent: numberFormat({ style: "percent", ...decimals(1) }),
};

function cellText(column, row) {
  return column.values[row] === null ? "" : FORMATS[column.format](column.values[row]);
}

// Users' text enters the page only here, and as text.
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

class Table {
  constructor(root, columns, canOpen) {
    Object.assign(this, { root, columns, canOpen, first: 0, chosen: null });
    this.products = columns.find((column) => column.title === "Product");
    this.order = columns[0].values.map((_, row) => row);
    this.search = root.querySelector("input");
    this.search.hidden = this.order.length <= (root.closest("#products") ? 1 : ROWS_SHOWN);
    this.search.addEventListener("input", () => this.filter());
    root.classList.toggle("narrow", columns.length <= 4);
    root.querySelector(".previous").addEventListener("click", () => this.show(this.first - ROWS_SHOWN));
    root.querySelector(".next").addEventListener("click", () => this.show(this.first + ROWS_SHOWN));
    root.querySelector("thead").insertRow().append(...columns.map((column) => this.heading(column)));
    this.filter();
  }

  heading(column) {
    const cell = element("th", "", column.format);
    cell.append(element("button", column.title));
    cell.addEventListener("click", () => this.sort(column, cell));
    return cell;
  }

  sort({ values, format }, cell) {
    const before = cell.getAttribute("aria-sort");
    const ascending = before ? before === "descending" : format === "text";
    for (const other of cell.parentElement.children) other.removeAttribute("aria-sort");
    cell.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    const compare = format === "text" ? collator.compare : (a, b) => a - b;
    const blanksLast = (a, b) => (values[a] === null) - (values[b] === null);
    this.order.sort((a, b) => blanksLast(a, b) || (ascending ? 1 : -1) * compare(values[a], values[b]));
    this.filter();
  }

  filter() {
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    if (words.length && !this.texts) {
      const searched = this.columns.filter((column) => column.format === "text");
      this.texts = this.columns[0].values.map((_, row) => searched.map((c) => cellText(c, row)).join(" ").toLowerCase());
    }
    this.found = this.order.filter((row) => words.every((word) => this.texts[row].includes(word)));
    this.show(0);
  }

  show(first = this.first) {
    const rows = this.found.slice(first, first + ROWS_SHOWN);
    const [previous, next] = this.root.querySelectorAll("nav button");
    this.first = first;
    this.root.querySelector("tbody").replaceChildren(...rows.map((row) => this.line(row)));
    this.root.querySelector("nav").hidden = this.order.length <= ROWS_SHOWN && rows.length > 0;
    this.root.querySelector(".count").textContent = rows.length
      ? `${whole(first + 1)} to ${whole(first + rows.length)} of ${whole(this.found.length)}`
      : "Nothing matches.";
    previous.disabled = first === 0;
    next.disabled = first + ROWS_SHOWN >= this.found.length;
  }

  line(row) {
    const line = element("tr");
    const name = this.products?.values[row];
    for (const column of this.columns) {
      const cell = line.appendChild(element("td", cellText(column, row), column.format));
      if (column === this.products && this.canOpen(name)) {
        cell.replaceChildren(element("button", name));
        line.dataset.product = name;
        line.classList.toggle("chosen", name === this.chosen);
      }
    }
    return line;
  }
}
