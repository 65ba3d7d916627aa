const box = document.getElementById("search");
const rows = [...document.querySelectorAll("#lanes tbody tr")];
const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join("\t").toLowerCase());
box.hidden = false;
box.addEventListener("input", () => {
  const words = box.value.toLowerCase().split(/\s+/);
  rows.forEach((row, at) => { row.hidden = !words.every((word) => texts[at].includes(word)); });
  document.getElementById("found").textContent = `${rows.filter((row) => !row.hidden).length} found`;
});
