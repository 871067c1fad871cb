new EventSource('stock').addEventListener('stock', ({ data }) => {
  const { title, stock } = JSON.parse(data);
  document.querySelector('h1').textContent = title;
  document.querySelector('output').textContent = stock;
});
