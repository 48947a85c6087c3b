//! The summary: what was broken or skipped, what cut the crawl short, and what each site did with cookies.

use std::collections::BTreeMap;

use comfy_table::{ContentArrangement, Table, presets};
use shortbread_examples::terminal::{counted, printable};

use crate::page::{CookieEvent, Effect, Limit, Outcome, Page, Skip};
use crate::scope::site_of;

/// A site can refuse cookies without end, so only this many are named.
const REFUSALS_NAMED: usize = 20;
const LONGEST_NAME: usize = 60;
const IGNORE_ROBOTS: &str =
    "rules for robots kept pages out; on your own site, use --ignore-robots";

#[derive(Default)]
pub struct Tally {
    sites: BTreeMap<String, Site>,
    limits: BTreeMap<Limit, usize>,
    pub broken_links: usize,
    skipped_actions: usize,
    /// Whether a rule for robots kept out pages that `--ignore-robots` would let in.
    robots_kept_pages_out: bool,
    /// Whether the login has ended, or a start URL needs one.
    pub is_locked_out: bool,
}

#[derive(Default)]
struct Site {
    pages: usize,
    set: usize,
    deleted: usize,
    refused: usize,
    reasons: BTreeMap<String, usize>,
}

impl Tally {
    pub fn add(&mut self, page: &Page, is_on_start_site: bool) {
        self.broken_links += usize::from(page.is_broken());
        self.robots_kept_pages_out |= is_on_start_site && is_limited_by_robots(page);
        for step in page.steps.iter().filter(|step| step.hop.status().is_some()) {
            let site = self.sites.entry(site_of(&step.url).to_owned()).or_default();
            step.cookie_events().for_each(|event| site.add(&event));
        }
        match &page.outcome {
            Outcome::Answered { status, limits, .. } => {
                self.sites.entry(site_of(&page.url).to_owned()).or_default().pages +=
                    usize::from(status.is_success());
                limits.iter().for_each(|&limit| self.cut_short(limit, 1));
            }
            Outcome::Skipped(Skip::LongPause) => self.cut_short(Limit::LongPause, 1),
            Outcome::Skipped(Skip::Action(_)) => self.skipped_actions += 1,
            Outcome::Skipped(_) | Outcome::Failed(_) => {}
        }
    }

    pub fn cut_short(&mut self, limit: Limit, count: usize) {
        *self.limits.entry(limit).or_default() += count;
    }

    pub fn fetched(&self) -> usize {
        self.sites.values().map(|site| site.pages).sum()
    }

    /// Given a terminal's `width`, long reasons are wrapped within their column.
    pub fn summary(&self, width: Option<u16>) -> String {
        let mut lines = vec![format!(
            "{}, {}",
            counted(self.broken_links, "broken link"),
            counted(self.skipped_actions, "skipped action")
        )];
        let limits = self.limits.iter().filter(|(_, count)| **count > 0);
        lines.extend(limits.map(|(&limit, &count)| what_was_left_out(limit, count)));
        if self.robots_kept_pages_out {
            lines.push(IGNORE_ROBOTS.into());
        }
        let mut table = Table::new();
        if let Some(width) = width {
            table.set_content_arrangement(ContentArrangement::Dynamic).set_width(width);
        }
        table.load_style(presets::NOTHING).set_header([
            "site",
            "pages",
            "cookies set",
            "cookies deleted",
            "cookies refused",
            "why refused",
        ]);
        for (name, site) in &self.sites {
            let counts =
                [site.pages, site.set, site.deleted, site.refused].map(|count| count.to_string());
            table.add_row([printable(name)].into_iter().chain(counts).chain([site.reasons()]));
        }
        lines.push(table.trim_fmt());
        lines.join("\n")
    }
}

impl Site {
    fn add(&mut self, CookieEvent { name, effect, .. }: &CookieEvent<'_>) {
        match effect {
            Effect::Set => self.set += 1,
            Effect::Deleted => self.deleted += 1,
            Effect::Refused(why) => {
                self.refused += 1;
                let name = printable(&name[..name.len().min(LONGEST_NAME)]);
                let reason = format!("\"{name}\": {why}");
                if self.reasons.len() < REFUSALS_NAMED || self.reasons.contains_key(&reason) {
                    *self.reasons.entry(reason).or_default() += 1;
                }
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

fn is_limited_by_robots(page: &Page) -> bool {
    match &page.outcome {
        Outcome::Answered { limits, .. } => limits.contains(&Limit::Nofollow),
        Outcome::Skipped(why) => matches!(why, Skip::Forbidden | Skip::TooCostlyToCheck),
        Outcome::Failed(_) => false,
    }
}

fn what_was_left_out(limit: Limit, count: usize) -> String {
    let (cause, thing, fate) = match limit {
        Limit::Signal => ("a signal", "link", "not followed"),
        Limit::MaxPages => ("--max-pages", "link", "not followed"),
        Limit::Depth => ("--depth", "link", "not followed"),
        Limit::Frontier => ("the limit on waiting links and origins", "link", "not followed"),
        Limit::LongPause => ("a long Retry-After", "link", "not followed"),
        Limit::MaxBody => ("--max-body", "page", "read only in part"),
        Limit::Links => ("the limit on a page's links", "page", "with too many, or one too long"),
        Limit::Nofollow => ("nofollow", "page", "asked that no link be followed"),
    };
    format!("cut short by {cause}: {} {fate}", counted(count, thing))
}
