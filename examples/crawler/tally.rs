//! What each site did with cookies.

use std::collections::BTreeMap;
use std::fmt;

use comfy_table::{Table, presets};
use shortbread::{Outcome as Line, Report};
use shortbread_examples::terminal::printable;

use crate::fetch::{Outcome, Page};
use crate::gate::site_of;

/// A site can refuse cookies without end, so only this many are named.
const REFUSALS_NAMED: usize = 20;
const LONGEST_NAME: usize = 60;

#[derive(Default)]
pub struct Tally(BTreeMap<String, Site>);

#[derive(Default)]
struct Site {
    pages: usize,
    set: usize,
    deleted: usize,
    refused: usize,
    reasons: BTreeMap<String, usize>,
}

impl Tally {
    pub fn add(&mut self, page: &Page) {
        for hop in page.hops.iter().filter(|hop| hop.status().is_some()) {
            self.0.entry(site_of(hop.url()).to_owned()).or_default().add(hop.report());
        }
        if let Outcome::Answered { status, url, .. } = &page.outcome {
            self.0.entry(site_of(url).to_owned()).or_default().pages +=
                usize::from(status.is_success());
        }
    }

    pub fn fetched(&self) -> usize {
        self.0.values().map(|site| site.pages).sum()
    }
}

impl Site {
    fn add(&mut self, report: &Report) {
        let removals = [report.delete_cookie(), report.clear_site_data()];
        self.deleted += removals.into_iter().flatten().flatten().map(<[_]>::len).sum::<usize>();
        for line in report.set_cookie() {
            match line.outcome() {
                Line::Stored | Line::Replaced => self.set += 1,
                Line::Expired => self.deleted += 1,
                Line::Refused(why) => {
                    self.refused += 1;
                    let name = printable(&line.name()[..line.name().len().min(LONGEST_NAME)]);
                    let reason = format!("\"{name}\": {why}");
                    if self.reasons.len() < REFUSALS_NAMED || self.reasons.contains_key(&reason) {
                        *self.reasons.entry(reason).or_default() += 1;
                    }
                }
                _ => {}
            }
        }
    }

    fn reasons(&self) -> String {
        let named = self.reasons.iter().map(|(reason, &times)| match times {
            1 => reason.clone(),
            _ => format!("{reason} ({times} times)"),
        });
        let rest = self.refused - self.reasons.values().sum::<usize>();
        named.chain((rest > 0).then(|| format!("and {rest} more"))).collect::<Vec<_>>().join("\n")
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new();
        table.load_style(presets::NOTHING).set_header([
            "site",
            "pages",
            "set",
            "deleted",
            "refused",
            "why refused",
        ]);
        for (name, site) in &self.0 {
            let counts =
                [site.pages, site.set, site.deleted, site.refused].map(|count| count.to_string());
            table.add_row([printable(name)].into_iter().chain(counts).chain([site.reasons()]));
        }
        f.write_str(&table.trim_fmt())
    }
}
