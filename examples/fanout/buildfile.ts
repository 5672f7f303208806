// Splits a log by station, sums each part up, and merges the results. Only the data says which stations there are.
import { basename } from "@std/path";
import { glob, graph, input, later, output, sh } from "flow";

function total(part: string) {
  const station = basename(part);
  const to = output(`out/totals/${station}`);
  return sh`awk -v name=${station} '{ sum += $1 } END { print name, sum }' ${input(part)} > ${to}`;
}

export const build = graph(() => {
  const split = sh`awk -F, -v to=${output("out/parts/")} 'NR > 1 { print $2 > (to $1) }' ${input("rain.csv")}`;
  const totals = later(split, () => glob("out/parts/*").map(total));
  return sh`sort -k2,2nr ${totals} > ${output("out/wettest.txt")}`;
}, { description: "Rank the stations by their rain" });
