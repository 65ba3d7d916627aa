// Searches, filters, sorts and totals the table of flows.
const table = document.getElementById("lanes");
const headers = [...table.tHead.rows[0].cells];
const nameCount = Number(table.dataset.names);
const controls = document.getElementById("controls");
const box = document.getElementById("search");
const MOST_CHOICES = 2000;
const UNACCENTED = { "ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ı": "i" };

function plain(text) {
  const bare = text.toLowerCase().normalize("NFD").replace(/[\u0300-\u036f]/g, "");
  return bare.replace(/[ßæœøłđı]/g, (letter) => UNACCENTED[letter]);
}

const rows = [...table.tBodies[0].rows].map((element) => {
  const cells = [...element.cells].map((cell) => cell.textContent);
  const names = cells.slice(0, nameCount).map(plain);
  return { element, cells, names, flow: Number(element.dataset.flow) };
});

function hasWords(text, query) {
  return query.split(/\s+/).every((word) => text.includes(word));
}

// "Reims to Lyon" names a direction, unless a site's own name has those very words.
function matcher(query) {
  const ends = query.match(/^(?:from\s+)?(.*?)(?:(?:^|\s)to\s|->|→)(.*)$/) ?? query.match(/^from\s(.*)()$/);
  if (!ends) {
    return (row) => hasWords(row.names.join("\t"), query);
  }
  return (row) => row.names.some((name) => name.includes(query))
    || (hasWords(row.names[0], ends[1]) && hasWords(row.names.slice(1).join("\t"), ends[2]));
}

const isPeriod = (column) => headers[column].textContent.startsWith("Period");
const byName = new Intl.Collator("en", { numeric: true }).compare;

// Periods keep the plan's order, and other names go by the alphabet.
function choicesOf(column) {
  if (isPeriod(column)) {
    return JSON.parse(table.dataset.periods);
  }
  return [...new Set(rows.map((row) => row.cells[column]))].sort(byName);
}

function addFilter(column) {
  const choices = choicesOf(column);
  const select = document.createElement("select");
  const title = isPeriod(column) ? "Period" : headers[column].textContent;
  select.setAttribute("aria-label", title);
  select.append(new Option(`${title}: all`, ""));
  if (choices.length <= MOST_CHOICES) {
    select.append(...choices.map((choice) => new Option(choice, choice)));
    controls.append(select);
  }
  return select;
}

const filters = headers.slice(0, nameCount).map((_, column) => addFilter(column));

function refresh() {
  const matches = matcher(plain(box.value).trim());
  const isChosen = (row) => filters.every((filter, column) => !filter.selectedIndex || filter.value === row.cells[column]);
  let count = 0;
  let total = 0;
  for (const row of rows) {
    row.element.hidden = !(matches(row) && isChosen(row));
    if (!row.element.hidden) {
      count += 1;
      total += row.flow;
    }
  }
  const digits = Math.abs(total) < 100 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 2 };
  document.getElementById("found").textContent = `${count.toLocaleString("en")} found`;
  document.getElementById("total").textContent = total.toLocaleString("en", digits);
}

function sortKey(column) {
  if (column < nameCount) {
    const place = new Map(choicesOf(column).map((choice, at) => [choice, at]));
    return (row) => place.get(row.cells[column]);
  }
  return (row) => row.cells[column] === "unlimited" ? Number.MAX_VALUE : Number(row.cells[column].replaceAll(",", ""));
}

// Names rise and numbers fall at the first click.
function sortBy(column) {
  const before = headers[column].getAttribute("aria-sort");
  const rises = before ? before === "descending" : column < nameCount;
  headers.forEach((header) => header.removeAttribute("aria-sort"));
  headers[column].setAttribute("aria-sort", rises ? "ascending" : "descending");
  const key = sortKey(column);
  rows.sort((one, two) => (rises ? 1 : -1) * (key(one) - key(two)));
  table.tBodies[0].replaceChildren(...rows.map((row) => row.element));
}

headers.forEach((header, column) => {
  header.tabIndex = 0;
  header.classList.add("sorts");
  header.addEventListener("click", () => sortBy(column));
  header.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(column));
});
controls.addEventListener("input", refresh);
controls.hidden = false;
