//! Writes to standard output. Control characters in users' text are escaped, so they cannot steer a terminal.

use std::io::{BufWriter, ErrorKind, Write};

use super::Outcome;

pub fn print(text: impl std::fmt::Display) -> Outcome {
    write_line(|out| write!(out, "{text}"))
}

pub fn print_json(value: &impl serde::Serialize) -> Outcome {
    write_line(|out| Ok(serde_json::to_writer_pretty(out, value)?))
}

/// Streams the text, since it may be larger than memory. A pipe that `head` has closed is not an error.
fn write_line(write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Outcome {
    let mut out = BufWriter::new(std::io::stdout().lock());
    match write(&mut out).and_then(|()| writeln!(out)).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(format!("cannot write to standard output: {error}")),
        _ => Ok(()),
    }
}

/// Gives `1 sign` and `2 signs`, for a noun whose plural adds an s.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Escapes control characters, which also puts the text on one line.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}

pub fn table<const N: usize>(heading: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<[String; N]> =
        [heading.map(str::to_owned)].into_iter().chain(rows).map(|row| row.map(|cell| printable(&cell))).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let padded =
            row.iter().zip(widths).take(N - 1).map(|(cell, width)| format!("{cell:width$}  ", width = width.min(200)));
        padded.chain([row[N - 1].clone()]).collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
