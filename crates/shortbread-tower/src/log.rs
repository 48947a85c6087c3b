use std::collections::HashMap;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use http::{Method, StatusCode};
use parking_lot::Mutex;
use shortbread_core::{Explanation, Outcome, Report};
use url::{Host, Url};

/// The scheme of the URL that stands in for a relative URI.
const RELATIVE: &str = "relative:";

/// A record of what happened to cookies on each hop of a request, and why. Attach one to a request
/// with [`CookieOptions::log`](crate::CookieOptions::log).
///
/// Clones are the same log. It gains a [`Hop`] for every request that uses it, and never shrinks.
///
/// `Display` prints each hop, and no cookie's value. If a request finds no cookie for its site, the
/// output names the earlier response that should have set one. So to debug a login, use one log for
/// both the login and the request that fails.
#[derive(Clone, Debug, Default)]
pub struct CookieLog(Arc<Mutex<Vec<Hop>>>);

impl CookieLog {
    /// Creates an empty log.
    pub fn new() -> CookieLog {
        CookieLog::default()
    }

    /// Returns the hops so far, in the order that they were sent.
    pub fn hops(&self) -> Vec<Hop> {
        self.0.lock().clone()
    }

    pub(crate) fn add_hop(&self, method: Method, url: Url) -> HopRecorder {
        let (status, site, skip_reason, explanation, report) = Default::default();
        let mut hops = self.0.lock();
        hops.push(Hop { method, url, status, site, skip_reason, explanation, report });
        HopRecorder { log: self.clone(), index: hops.len() - 1 }
    }

    pub(crate) fn add_relative_hop(&self, method: Method, path: &str) -> HopRecorder {
        let mut url = Url::parse(&format!("{RELATIVE}/")).expect("a scheme and a path are a URL");
        url.set_path(path);
        self.add_hop(method, url)
    }
}

// Nothing that can panic runs under the lock.
impl UnwindSafe for CookieLog {}
impl RefUnwindSafe for CookieLog {}

impl fmt::Display for CookieLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hops = self.hops();
        // For each site, the most relevant hop so far, and of equals the latest.
        let mut suspects: HashMap<&str, &Hop> = HashMap::new();
        // Of the hops that stored a cookie, the latest that may be a login, or else the latest.
        let mut login: Option<&Hop> = None;
        for hop in &hops {
            let site = hop.site.as_deref();
            let hint =
                site.and_then(|site| hop.missing_cookie_hint(suspects.get(site).copied(), login));
            hop.write(f, hint)?;
            let is_likelier = !hop.method.is_safe() || login.is_none_or(|it| it.method.is_safe());
            if is_likelier && hop.stored_a_cookie() {
                login = Some(hop);
            }
            if let (Some(site), Some(_)) = (site, hop.status) {
                let suspect = suspects.entry(site).or_insert(hop);
                if hop.relevance() >= suspect.relevance() {
                    *suspect = hop;
                }
            }
        }
        Ok(())
    }
}

/// Fills in one hop of a log.
#[derive(Clone)]
pub(crate) struct HopRecorder {
    pub(crate) log: CookieLog,
    index: usize,
}

impl HopRecorder {
    pub(crate) fn set_skip_reason(&self, reason: &'static str) {
        self.log.0.lock()[self.index].skip_reason = Some(reason);
    }

    pub(crate) fn set_explanation(&self, explanation: Explanation, site: Option<Arc<str>>) {
        let hop = &mut self.log.0.lock()[self.index];
        (hop.explanation, hop.site, hop.skip_reason) = (explanation, site, None);
    }

    /// With no report, keeps any that an inner `store_only` layer has recorded.
    pub(crate) fn set_response(&self, status: StatusCode, report: Option<Report>) {
        let hop = &mut self.log.0.lock()[self.index];
        hop.status = Some(status);
        if let Some(report) = report {
            hop.report = report;
        }
    }
}

/// One request and its response, in a [`CookieLog`].
#[derive(Clone, Debug)]
pub struct Hop {
    method: Method,
    url: Url,
    status: Option<StatusCode>,
    /// The site whose cookies were looked up, if any were.
    site: Option<Arc<str>>,
    /// Why no cookies were looked up.
    skip_reason: Option<&'static str>,
    explanation: Explanation,
    report: Report,
}

impl Hop {
    /// The request's method.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The request's URL, with no credentials or query. For a relative URI with no base URL, it is
    /// `relative:` followed by the path.
    pub fn url(&self) -> &Url {
        &self.url
    }

    /// The response's status, or `None` if there was no response.
    pub fn status(&self) -> Option<StatusCode> {
        self.status
    }

    /// Which of the site's cookies the request carried. Empty if sending was off.
    pub fn explanation(&self) -> &Explanation {
        &self.explanation
    }

    /// What the response did to the jar. Empty if storing was off.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// How well this hop could explain a missing cookie. One with cookie headers ranks highest, and
    /// then one with a method such as POST, which may be a login.
    fn relevance(&self) -> (bool, bool) {
        let has_cookie_headers = self.report != Report::default();
        (has_cookie_headers, has_cookie_headers || !self.method.is_safe())
    }

    fn stored_a_cookie(&self) -> bool {
        let lines = self.report.set_cookie();
        lines.iter().any(|line| matches!(line.outcome(), Outcome::Stored | Outcome::Replaced))
    }

    /// Whether the host is an IP address or a name such as `localhost`, which is often one of
    /// several names for the same server.
    fn host_may_be_an_alias(&self) -> bool {
        !matches!(self.url.host(), Some(Host::Domain(name)) if name.contains('.'))
    }

    /// If the jar had no cookie for this hop's site, says where to look for the cause. `earlier` is
    /// a hop to the same site, and `login` is one to any site that stored a cookie.
    fn missing_cookie_hint(&self, earlier: Option<&Hop>, login: Option<&Hop>) -> Option<String> {
        if !self.explanation.verdicts().is_empty() {
            return None;
        }
        let hint = self.same_site_hint(earlier)?;
        let site_had_cookie_headers = earlier.is_some_and(|it| it.report != Report::default());
        let Some(login) = login.filter(|it| it.site != self.site && !site_had_cookie_headers)
        else {
            return Some(hint);
        };
        let (Hop { method, url, .. }, host) = (login, self.url.host_str().unwrap_or_default());
        let other_host =
            format!("see {method} {url} above: its cookie belongs to another host, not to {host}");
        if self.host_may_be_an_alias() || login.host_may_be_an_alias() {
            return Some(other_host);
        }
        // Two domains may have nothing to do with each other.
        Some(format!("{other_host}\n{hint}"))
    }

    fn same_site_hint(&self, earlier: Option<&Hop>) -> Option<String> {
        const ADVICE: &str = "log the request that should have set one, such as the login";
        let Some(earlier @ Hop { method, url, report, .. }) = earlier else {
            // A POST that succeeds is probably the login itself, which needs no cookie.
            let succeeded = self.status.is_some_and(|status| status.as_u16() < 400);
            let is_login = succeeded && !self.method.is_safe();
            return (!is_login).then(|| format!("to see why, {ADVICE}"));
        };
        let mut outcomes = report.set_cookie().iter().map(|line| line.outcome());
        let cause = if outcomes.any(|it| matches!(it, Outcome::Refused(_))) {
            "its cookie was refused".into()
        } else if earlier.stored_a_cookie() {
            "its cookie has since expired or been removed, or is in another jar".into()
        } else if *report != Report::default() {
            "its response only expired or deleted cookies".into()
        } else {
            format!("it stored no cookie; if that is expected, {ADVICE}")
        };
        Some(format!("see {method} {url} above: {cause}"))
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, hint: Option<String>) -> fmt::Result {
        let url = self.url.as_str().strip_prefix(RELATIVE).unwrap_or(self.url.as_str());
        let status = self.status.as_ref().map_or("no response", StatusCode::as_str);
        writeln!(f, "{} {url} -> {status}", self.method)?;
        let sent = self.skip_reason.map_or_else(|| self.explanation.to_string(), String::from);
        let hint = hint.unwrap_or_default();
        sent.lines().chain(hint.lines()).try_for_each(|line| writeln!(f, "  > {line}"))?;
        self.report.to_string().lines().try_for_each(|line| writeln!(f, "  < {line}"))
    }
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, None)
    }
}
