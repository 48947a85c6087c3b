//! The fields of one JSON object, found by name whatever their letter case and separators.

use std::collections::HashSet;
use std::time::SystemTime;

use crate::files::json_document::{self as json, Document};
use crate::files::report::{Position, Skip};
use crate::files::{expiry, rows};

/// Far above any cookie. A longer row is not parsed, since parsing multiplies its size.
pub(crate) const MAX_ROW_BYTES: usize = 256 << 10;

/// One thing that a cookie has, and what tools call it.
pub(crate) struct Field {
    /// What a report calls it.
    pub(crate) label: &'static str,
    /// In lower case and with no separators. The first that is there counts.
    pub(crate) names: &'static [&'static str],
}

pub(crate) struct Fields<'a> {
    /// Each value is JSON.
    members: Vec<(String, &'a str)>,
    /// Whether every name was written like `MaxAge`.
    pub(crate) in_pascal_case: bool,
}

impl<'a> Fields<'a> {
    pub(crate) fn parse(json: &'a str) -> Result<Fields<'a>, Skip> {
        if json.len() > MAX_ROW_BYTES {
            return Err(Skip::TooLong);
        }
        match Document::of(json) {
            Ok(Document::Object(members)) => Ok(Fields::new(members)),
            _ => Err(Skip::NotACookie),
        }
    }

    /// The objects in a list or on lines, or the one object that a document is.
    pub(crate) fn of_each<'d>(
        document: &'d Document<'a>,
    ) -> impl Iterator<Item = (Position, Result<Fields<'a>, Skip>)> + use<'a, 'd> {
        let single = matches!(document, Document::Object(_));
        let single =
            single.then(|| (Position::Entry(1), Ok(Fields::new(document.members().into()))));
        single.into_iter().chain(document.entries().map(|(at, json)| (at, Fields::parse(json))))
    }

    pub(crate) fn new(mut members: Vec<(String, &'a str)>) -> Fields<'a> {
        let in_pascal_case = members.iter().all(|(key, _)| {
            key.starts_with(char::is_uppercase) && key.chars().all(char::is_alphanumeric)
        });
        // Cookie Quick Manager has "Expires" for people, and "Expires raw" for programs.
        let has_raw = |(key, _): &(String, _)| key.strip_suffix(" raw").map(String::from);
        let with_raw: HashSet<_> = members.iter().filter_map(has_raw).collect();
        members.retain(|(key, _)| !with_raw.contains(key));
        for (key, _) in &mut members {
            key.truncate(key.trim_end_matches(" raw").len());
            key.retain(|letter| letter.is_alphanumeric());
            key.make_ascii_lowercase();
        }
        Fields { members, in_pascal_case }
    }

    /// Adds the fields of an object inside this one.
    pub(crate) fn flatten(&mut self, name: &str) {
        self.members.extend(self.nested_members(name));
    }

    /// Adds the attributes that Python does not know. One with no value is a flag that is set.
    pub(crate) fn flatten_python_rest(&mut self) {
        for (key, json) in self.nested_members("rest") {
            let is_set = matches!(json, "null" | "\"\"") && key != "samesite";
            self.members.push((key, if is_set { "true" } else { json }));
        }
    }

    fn nested_members(&self, name: &str) -> Vec<(String, &'a str)> {
        let inner = self.json(&[name]).and_then(|json| Fields::parse(json).ok());
        inner.map(|inner| inner.members).unwrap_or_default()
    }

    /// Adds a field, which counts only if the object has none of that name.
    pub(crate) fn push(&mut self, name: &str, json: &'a str) {
        self.members.push((name.to_owned(), json));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// Whether there is such a field, even a null one.
    pub(crate) fn has(&self, names: &[&str]) -> bool {
        self.members.iter().any(|(key, _)| names.contains(&key.as_str()))
    }

    /// The first of `names` that is there and not null.
    pub(crate) fn json(&self, names: &[&str]) -> Option<&'a str> {
        let named =
            |name: &&str| self.members.iter().find(|(key, json)| key == name && *json != "null");
        names.iter().find_map(named).map(|&(_, json)| json)
    }

    pub(crate) fn text(&self, field: &Field) -> Result<Option<String>, Skip> {
        let text = |json| json::scalar(json).ok_or(Skip::Unreadable(field.label));
        self.json(field.names).map(text).transpose()
    }

    /// [`text`](Self::text), where an empty one counts as none.
    pub(crate) fn non_empty(&self, field: &Field) -> Result<Option<String>, Skip> {
        Ok(self.text(field)?.filter(|text| !text.trim().is_empty()))
    }

    /// [`text`](Self::text), for a word or a number that stands for one.
    pub(crate) fn code(&self, field: &Field) -> Result<String, Skip> {
        Ok(without_zero_fraction(&self.text(field)?.unwrap_or_default()).to_owned())
    }

    /// A flag may have `is` before its name. One that cannot be read is an error, since a wrong
    /// value could send the cookie to more places. For the same reason, true wins over false.
    pub(crate) fn flag(&self, field: &Field) -> Result<Option<bool>, Skip> {
        let mut found = None;
        for (_, json) in
            self.matching_members(field).filter(|(_, json)| !matches!(*json, "null" | "\"\""))
        {
            let flag = json::scalar(without_zero_fraction(json))
                .and_then(|text| rows::parse_bool(text.as_bytes()));
            found = found.max(Some(flag.ok_or(Skip::Unreadable(field.label))?));
        }
        Ok(found)
    }

    pub(crate) fn date(&self, names: &[&str]) -> Option<SystemTime> {
        expiry::from_text(&json::scalar(self.json(names)?)?).ok()?
    }

    /// Refuses a row that seems to have `field` under a name that is not known, one with a `hint`
    /// in it, or deeper in the row. Loading it would drop the attribute in silence.
    pub(crate) fn reject_unknown_spelling(
        &self,
        field: &Field,
        hints: &[&str],
    ) -> Result<(), Skip> {
        let is_set = |json: &str| {
            !["null", "false", "0", "\"\"", "\"false\""]
                .iter()
                .any(|no| json.eq_ignore_ascii_case(no))
        };
        let resembles_field = |(key, json): &(String, &str)| {
            let nested = if json::is_container(json) { json } else { "" };
            let nested = nested.to_ascii_lowercase().replace(['_', '-'], "");
            let in_key = |hint: &str| match hint.len() {
                // So few letters turn up inside other words.
                ..4 => key.starts_with(hint) || key.ends_with(hint),
                _ => key.contains(hint),
            };
            let named = |hint: &&str| in_key(hint) || nested.contains(&format!("\"{hint}"));
            hints.iter().any(named) && is_set(json)
        };
        if !self.has_field(field) && self.members.iter().any(resembles_field) {
            return Err(Skip::Unreadable(field.label));
        }
        Ok(())
    }

    /// Whether the field is there, with or without `is` before its name.
    pub(crate) fn has_field(&self, field: &Field) -> bool {
        self.matching_members(field).next().is_some()
    }

    fn matching_members(&self, field: &Field) -> impl Iterator<Item = &(String, &'a str)> {
        let names = field.names;
        self.members.iter().filter(move |(key, _)| {
            names.contains(&key.as_str())
                || key.strip_prefix("is").is_some_and(|rest| names.contains(&rest))
        })
    }
}

/// A tool that keeps every number as a float writes 1 as `1.0`.
fn without_zero_fraction(number: &str) -> &str {
    number.strip_suffix(".0").unwrap_or(number)
}
