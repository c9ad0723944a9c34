// Mark the words that a reader searched for, in the results and where a result leads.

// Matches each phrase at the start of a word. A short word, like ML, must stand whole.
function wordPattern(phrases) {
  const one = (phrase) => phrase.split(" ").join("(?:['’]?s)?[^\\p{L}\\p{N}]+") + (phrase.length < 4 ? "s?(?!\\p{L})" : "\\p{L}*");
  return new RegExp(`(?<![\\p{L}\\p{N}])(?:${phrases.map(one).join("|")})`, "giu");
}

function markWords(element, words) {
  const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
  const texts = [];
  while (walker.nextNode()) texts.push(walker.currentNode);
  for (const text of texts.filter((node) => !node.parentElement.closest(".math"))) {
    for (const { index, 0: word } of [...text.data.matchAll(wordPattern(words))].reverse()) {
      const range = new Range();
      range.setStart(text, index);
      range.setEnd(text, index + word.length);
      range.surroundContents(document.createElement("mark"));
    }
  }
}

(() => {
  const words = new URLSearchParams(location.search).get("mark")?.match(/[\p{L}\p{N}]+/gu);
  const target = words && document.getElementById(decodeURIComponent(location.hash.slice(1)));
  if (!target) return;
  markWords(target, words);
  if (target.matches("dt")) markWords(target.nextElementSibling, words);
  // Formulas and pictures above it change height as they load.
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    target.scrollIntoView({ behavior: "instant" });
  });
})();
