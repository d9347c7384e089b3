//! The figures, and the Markdown table of them.

use std::fmt;

use crate::scenario::Unit;
use crate::transport::Transport;

pub struct Row {
    pub title: String,
    pub unit: Unit,
    pub cells: Vec<(Transport, Cell)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell {
    Median(f64),
    Failed,
    NotApplicable,
}

impl Cell {
    /// One failed run (`None`) fails the cell, because a median of the rest would flatter.
    pub fn of(samples: impl IntoIterator<Item = Option<f64>>) -> Self {
        let Some(mut samples) = samples.into_iter().collect::<Option<Vec<_>>>() else {
            return Self::Failed;
        };
        samples.sort_by(f64::total_cmp);
        match samples.len() {
            0 => Self::NotApplicable,
            count => Self::Median(samples[(count - 1) / 2].midpoint(samples[count / 2])),
        }
    }

    pub fn figure(self) -> Option<f64> {
        if let Self::Median(figure) = self { Some(figure) } else { None }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Median(figure) if figure < 99.95 => write!(f, "{figure:.1}"),
            Self::Median(figure) => f.write_str(&with_commas(figure.round() as u64)),
            Self::Failed => f.write_str("failed"),
            Self::NotApplicable => f.write_str("n/a"),
        }
    }
}

fn with_commas(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", with_commas(thousands), number % 1000),
    }
}

impl Row {
    /// The best figure, if there are at least two to choose from and one can be best.
    fn best(&self) -> Option<f64> {
        let figures: Vec<_> = self.cells.iter().filter_map(|(_, cell)| cell.figure()).collect();
        let better = if self.unit.higher_is_better() { f64::max } else { f64::min };
        figures
            .iter()
            .copied()
            .reduce(better)
            .filter(|_| figures.len() > 1 && self.unit != Unit::Percent)
    }
}

/// The best figure of each row is bold.
pub fn markdown(transports: &[Transport], rows: &[Row]) -> String {
    let names: String = transports.iter().map(|transport| format!(" {transport} |")).collect();
    let mut text =
        format!("| Scenario | Unit |{names}\n|---|---|{}\n", "--:|".repeat(transports.len()));
    for row in rows {
        text += &format!("| {} | {} |", row.title, row.unit);
        for &(_, cell) in &row.cells {
            let mark = if row.best().map(Cell::Median) == Some(cell) { "**" } else { "" };
            text += &format!(" {mark}{cell}{mark} |");
        }
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::Cell::{Failed, Median, NotApplicable};
    use super::*;

    #[test]
    fn a_cell_is_the_median_unless_a_run_failed() {
        assert_eq!(Cell::of([9.0, 1.0, 2.0].map(Some)), Median(2.0));
        assert_eq!(Cell::of([9.0, 1.0, 2.0, 4.0].map(Some)), Median(3.0));
        assert_eq!(Cell::of([Some(1.0), None, Some(1.0)]), Failed);
        assert_eq!(Cell::of([]), NotApplicable);
    }

    #[test]
    fn the_highest_speed_and_the_lowest_time_are_bold() {
        let row = |title: &str, unit| {
            let cells = [Median(12_034.4), Median(85.26), Failed, NotApplicable];
            Row {
                title: title.into(),
                unit,
                cells: Transport::ALL.into_iter().zip(cells).collect(),
            }
        };
        let rows = [row("Speed", Unit::MegabitsPerSecond), row("Time", Unit::Milliseconds)];
        assert_eq!(
            markdown(&Transport::ALL, &rows),
            "| Scenario | Unit | udx | udx-native | quinn | TCP |\n\
             |---|---|--:|--:|--:|--:|\n\
             | Speed | Mbit/s | **12,034** | 85.3 | failed | n/a |\n\
             | Time | ms | 12,034 | **85.3** | failed | n/a |\n"
        );
    }
}
