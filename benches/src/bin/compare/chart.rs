//! The figures as an SVG: a panel of bars for each scenario, each on its own scale from zero.

use crate::table::{Cell, Row};
use crate::transport::Transport;

const COLUMNS: usize = 3;
const MARGIN: usize = 12;
const PANEL_WIDTH: usize = 300;
/// The room above a panel's bars, for its title and unit.
const HEADING_HEIGHT: usize = 42;
const PANEL_GAP: usize = 20;
const LINE_HEIGHT: usize = 21;
const BAR_HEIGHT: usize = 15;
const BAR_LEFT: usize = 72;
const LONGEST_BAR: f64 = 160.0;

/// There is no background, so every colour is a mid tone that shows on both white and black.
const TEXT_COLOUR: &str = "#768390";

fn colour(transport: Transport) -> &'static str {
    match transport {
        Transport::Udx => "#e8702a",
        Transport::UdxNative => "#4c8fd6",
        Transport::Quinn => "#3fa392",
        Transport::Tcp => "#8b949e",
    }
}

pub fn svg(rows: &[Row], notes: &[String]) -> String {
    let mut body = String::new();
    let mut top = MARGIN;
    for shelf in rows.chunks(COLUMNS) {
        for (column, row) in shelf.iter().enumerate() {
            let left = MARGIN + column * PANEL_WIDTH;
            body += &format!("<g transform='translate({left} {top})'>\n{}</g>\n", panel(row));
        }
        let most_bars = shelf.iter().map(|row| entries(row).count()).max().unwrap_or(0);
        top += HEADING_HEIGHT + most_bars * LINE_HEIGHT + PANEL_GAP;
    }
    for note in notes {
        body += &text(MARGIN as f64, top + 10, "font-size='11'", note);
        top += 16;
    }
    let (width, height) = (2 * MARGIN + COLUMNS * PANEL_WIDTH, top + MARGIN);
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
         viewBox='0 0 {width} {height}' role='img' font-family='Helvetica, Arial, sans-serif' \
         font-size='12' fill='{TEXT_COLOUR}'>\n\
         <title>udx beside other transports</title>\n{body}</svg>\n"
    )
}

fn entries(row: &Row) -> impl Iterator<Item = (Transport, Cell)> {
    row.cells.iter().copied().filter(|(_, cell)| *cell != Cell::NotApplicable)
}

fn panel(row: &Row) -> String {
    let better = if row.unit.higher_is_better() { "higher" } else { "lower" };
    let mut panel = text(0.0, 14, "font-size='14' font-weight='bold'", &row.title);
    panel += &text(0.0, 31, "font-size='11'", &format!("{}, {better} is better", row.unit));
    let largest = entries(row).filter_map(|(_, cell)| cell.figure()).fold(0.0, f64::max);
    for (line, (transport, cell)) in entries(row).enumerate() {
        // A sliver stays, so that the smallest figure still shows its colour.
        let length = cell.figure().map_or(0.0, |figure| (figure / largest * LONGEST_BAR).max(1.0));
        panel += &bar(HEADING_HEIGHT + line * LINE_HEIGHT, length, transport, cell);
    }
    panel
}

fn bar(top: usize, length: f64, transport: Transport, cell: Cell) -> String {
    let style = if transport == Transport::Udx { "font-weight='bold'" } else { "" };
    let baseline = top + BAR_HEIGHT - 3;
    format!(
        "{}<rect x='{BAR_LEFT}' y='{top}' width='{length:.1}' height='{BAR_HEIGHT}' rx='2' \
         fill='{}'/>\n{}",
        text(0.0, baseline, style, &transport.to_string()),
        colour(transport),
        text(BAR_LEFT as f64 + length + 6.0, baseline, style, &cell.to_string()),
    )
}

fn text(x: f64, y: usize, style: &str, content: &str) -> String {
    let content = content.replace('&', "&amp;").replace('<', "&lt;");
    format!("<text x='{x:.1}' y='{y}' {style}>{content}</text>\n")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scenario::Unit;

    #[test]
    fn bars_are_in_proportion_and_text_is_escaped() {
        let cells = [Cell::Median(50.0), Cell::Median(200.0), Cell::Failed, Cell::NotApplicable];
        let cells = Transport::ALL.into_iter().zip(cells).collect();
        let chart = svg(&[Row { title: "A < B & C".into(), unit: Unit::Milliseconds, cells }], &[]);
        let widths: Vec<_> = chart
            .lines()
            .filter(|l| l.starts_with("<rect"))
            .map(|l| l.split('\'').nth(5))
            .collect();
        assert_eq!(widths, ["40.0", "160.0", "0.0"].map(Some));
        assert!(chart.contains(">A &lt; B &amp; C<") && chart.contains(">failed<"), "{chart}");
    }
}
