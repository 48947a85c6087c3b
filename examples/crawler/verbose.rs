//! The lines that `-v` prints for one request.

use console::Style;
use http::StatusCode;
use shortbread::{Cookie, Ignored, Outcome, SetCookieLine};
use shortbread_examples::terminal::printable;

use crate::page::Step;

/// Like the hop's own `Display`, but in colour, with the query and each cookie's domain and path.
pub fn lines(Step { url, hop, .. }: &Step) -> Vec<(Style, String)> {
    let status = hop.status();
    let status = status.as_ref().map_or("no response", StatusCode::as_str);
    let mut lines = vec![(Style::new().bold(), format!("{} {url} -> {status}", hop.method()))];

    if hop.explanation().verdicts().is_empty() {
        lines.push((Style::new().dim(), "  > the jar has no cookie for this site".into()));
    }
    for verdict in hop.explanation() {
        let style = if verdict.withheld().is_some() { Style::new().dim() } else { Style::new() };
        lines.push((style, format!("  > {verdict}")));
    }

    let report = hop.report();
    lines.extend(header_lines("Delete-Cookie", report.delete_cookie()));
    lines.extend(report.set_cookie().iter().map(set_cookie_line));
    for cookie in report.gave_way() {
        lines.push(removal(format!("superseded the provisional {cookie}")));
    }
    lines.extend(header_lines("Clear-Site-Data", report.clear_site_data()));
    lines.extend(report.evicted().iter().map(|cookie| removal(format!("evicted {cookie}"))));
    lines
}

fn set_cookie_line(line: &SetCookieLine) -> (Style, String) {
    let mut text = format!("  < {line}");
    if let (Some(domain), Some(path)) = (line.domain(), line.path()) {
        let dot = if line.host_only() == Some(true) { "" } else { "." };
        text += &format!(" for {dot}{}{}", printable(domain), printable(path));
    }
    match line.outcome() {
        Outcome::Refused(_) => (Style::new().red().bold(), text),
        _ => (Style::new().green(), text),
    }
}

fn header_lines(header: &str, result: Option<Result<&[Cookie], &Ignored>>) -> Vec<(Style, String)> {
    match result {
        None => Vec::new(),
        Some(Err(why)) => vec![removal(format!("{header}: ignored: {why}"))],
        Some(Ok([])) => vec![removal(format!("{header}: no cookie matched"))],
        Some(Ok(cookies)) => {
            cookies.iter().map(|cookie| removal(format!("{header}: removed {cookie}"))).collect()
        }
    }
}

fn removal(text: String) -> (Style, String) {
    (Style::new().magenta(), format!("  < {text}"))
}
