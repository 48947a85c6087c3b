//! Stores cookies from a response ([section 5.5.1]) or a script.
//!
//! [section 5.5.1]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.5.1

use http::HeaderMap;
use url::Url;

use super::file::Save;
use super::handle::Jar;
use super::overwritten::{OwnedPair, SentRequest};
use super::persister::Ticket;
use crate::cookie::change::Cause;
use crate::cookie::owned::{Cookie, Quoted};
use crate::cookie::packed::{CookieRef, NewCookie};
use crate::cookie::refusal::{Blocked, InsecureOrigin, Refusal};
use crate::cookie::report::{CookieScope, Ignored, Outcome, Report, SetCookieLine};
use crate::cookie::time::Time;
use crate::memory::current_list::ListSnapshot;
use crate::memory::operation::{Journaling, Operation};
use crate::memory::site::Site;
use crate::rules::clock_skew::ServerClock;
use crate::rules::context::Context;
use crate::rules::deletion;
use crate::rules::non_http::Api;
use crate::rules::request::Request;
use crate::rules::response::{CookieHeaders, LineState, ParsedResponse};

/// How [`Jar::receive_with`] is to treat a response.
pub(crate) struct Receiving<'a> {
    pub(crate) report: Option<&'a mut Report>,
    /// The request that it answers, if the caller knows that and the jar has a file.
    pub(crate) sent: Option<&'a SentRequest>,
    pub(crate) save: Save,
}

impl Receiving<'_> {
    const BLOCKING: Self = Receiving { report: None, sent: None, save: Save::Now };
}

/// # Receiving cookies
impl Jar {
    /// Applies a response's headers in one atomic step: `Delete-Cookie`, then `Set-Cookie`, then
    /// `Clear-Site-Data`. An invalid line is skipped, and does not affect the others. `Expires` is
    /// read against the `Date` header: see
    /// [`correct_clock_skew`](crate::JarBuilder::correct_clock_skew).
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// let mut headers = http::HeaderMap::new();
    /// headers.append("set-cookie", "sid=42; Secure".parse()?);
    /// headers.append("set-cookie", "lang=en".parse()?);
    /// jar.receive(&url, &headers);
    /// assert_eq!(jar.len(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn receive(&self, url: &Url, headers: &HeaderMap) {
        self.receive_in(url, headers, &Context::default());
    }

    /// [`receive`](Self::receive), for a request that was made in `context`.
    pub fn receive_in(&self, url: &Url, headers: &HeaderMap, context: &Context) {
        self.receive_with(url, headers, context, Receiving::BLOCKING);
    }

    /// [`receive_in`](Self::receive_in), with a report of what each line did.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::{Context, Jar};
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// let mut headers = http::HeaderMap::new();
    /// headers.append("set-cookie", "sid=42; Domain=other.test".parse()?);
    /// let report = jar.receive_with_report(&url, &headers, &Context::default());
    /// assert!(report.to_string().starts_with("Set-Cookie \"sid\": refused"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn receive_with_report(&self, url: &Url, headers: &HeaderMap, context: &Context) -> Report {
        let mut report = Report::default();
        let receiving = Receiving { report: Some(&mut report), ..Receiving::BLOCKING };
        self.receive_with(url, headers, context, receiving);
        report
    }

    /// Acts as if `url` had answered with this one `Set-Cookie` line.
    ///
    /// # Errors
    /// Returns a [`Refusal`] that says why, if the cookie is not accepted.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42; Secure; Max-Age=3600")?;
    /// assert!(jar.set_cookie(&url, "sid=42; Domain=com").is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_cookie(&self, url: &Url, line: impl AsRef<[u8]>) -> Result<(), Refusal> {
        self.write_line(url, line.as_ref(), &Context::default(), Api::Http)
    }

    /// Sets a cookie as assigning `line` to `document.cookie` does on a page at `url`. For a page
    /// in a frame, pass [`Context::subresource`].
    ///
    /// # Errors
    /// Returns a [`Refusal`] that says why, if the cookie is not accepted.
    pub fn script_write(
        &self,
        url: &Url,
        line: impl AsRef<[u8]>,
        context: &Context,
    ) -> Result<(), Refusal> {
        self.write_line(url, line.as_ref(), context, Api::Script)
    }

    fn write_line(
        &self,
        url: &Url,
        line: &[u8],
        context: &Context,
        api: Api,
    ) -> Result<(), Refusal> {
        let check = |list: &ListSnapshot<'_>, now| {
            let request = self.writable_request(list, url, context, api)?;
            Ok((NewCookie::from_line(line, &request, &ServerClock::default(), now)?, request))
        };
        self.operate(Journaling::IfNeeded, |op| {
            let outcome = self.0.table.suffixes.with_retry(|list| match check(list, op.now) {
                Err(refusal) => Ok(Err(refusal)),
                Ok((cookie, request)) => self.0.table.edit(list, request.site(), op, |site, op| {
                    site.put(&cookie, Some(&request), op)
                }),
            });
            self.0.table.collect_garbage(op);
            outcome.and_then(|_| op.check_room())
        })
    }

    /// Applies a response. Returns a ticket if the jar's file has to be written.
    pub(crate) fn receive_with(
        &self,
        url: &Url,
        headers: &HeaderMap,
        context: &Context,
        Receiving { report, sent, save }: Receiving<'_>,
    ) -> Option<Ticket> {
        let headers = CookieHeaders::find(headers)?;
        let (table, now) = (&self.0.table, self.now());
        let journaling = if report.is_some() { Journaling::Always } else { Journaling::IfNeeded };
        let mut response = ParsedResponse::default();
        let ((), ticket) = self.operate_at(now, journaling, save, |op| {
            let stale = match self.0.file.get() {
                Some(file) => file.overwritten.lock().stale_pairs(sent, url),
                None => Vec::new(),
            };
            let mut scopes = Vec::new();
            table.suffixes.with_retry(|list| {
                let request = self.writable_request(list, url, context, Api::Http);
                response.read(headers, &request, now);
                let Ok(request) = &request else { return Ok(()) };
                if report.is_some() {
                    scopes = response.scopes(request);
                }
                table.edit(list, request.site(), op, |site, op| {
                    apply(&mut response, site, request, &stale, op)
                })
            });
            table.collect_garbage(op);
            if let Some(report) = report {
                *report = report_on(&response, scopes, url, op);
            }
        });
        log(&response, url, now);
        ticket
    }

    /// The request, if the policy lets its URL change the jar.
    fn writable_request<'a>(
        &'a self,
        list: &ListSnapshot<'_>,
        url: &'a Url,
        context: &'a Context,
        api: Api,
    ) -> Result<Request<'a>, Blocked> {
        let settings = &*self.0.settings;
        let request =
            Request::new(url, context, api, settings, list).ok_or(Blocked::UnsupportedUrl)?;
        settings.policy.check_write(request.criteria.host)?;
        Ok(request)
    }
}

/// Applies a response to its site, which the caller has locked. The request carried the `stale`
/// pairs, which another process has changed since.
fn apply(
    response: &mut ParsedResponse<'_>,
    site: &mut Site,
    request: &Request<'_>,
    stale: &[OwnedPair],
    op: &mut Operation<'_>,
) {
    op.patch_headers = response.lines.len() <= 2;
    if !op.patch_headers {
        site.prefetch();
    }
    let allowed = |cookie: &CookieRef<'_>| request.check_filter(|| cookie.to_cookie()).is_ok();
    if let Some(Ok(names)) = &response.delete {
        site.remove_where(Cause::DeleteCookie, op, &|cookie| {
            names.deletes(cookie, &request.criteria) && allowed(cookie)
        });
    }
    for line in &mut response.lines {
        if let LineState::Pending(cookie) = &line.state {
            let outcome = if is_stale_renewal(cookie, stale, site, op.now) {
                Err(Refusal::StaleRenewal)
            } else {
                site.put(cookie, Some(request), op)
            };
            line.state = LineState::Done(outcome.unwrap_or_else(Outcome::Refused));
        }
    }
    if let Some(Ok(())) = response.clear {
        site.remove_where(Cause::ClearSiteData, op, &|cookie| {
            deletion::is_cleared(cookie, &request.criteria) && allowed(cookie)
        });
    }
}

/// Whether storing `cookie` would bring back one of the `stale` pairs.
#[inline]
fn is_stale_renewal(cookie: &NewCookie<'_>, stale: &[OwnedPair], site: &Site, now: Time) -> bool {
    stale.iter().any(|(name, value)| name == cookie.name && value == cookie.value)
        && cookie.expires > now
        && site.get(cookie).is_none_or(|current| current.value() != cookie.value)
}

fn log(response: &ParsedResponse<'_>, url: &Url, now: Time) {
    if !tracing::enabled!(tracing::Level::DEBUG) {
        return;
    }
    let (host, origin) = (url.host_str(), url.origin().ascii_serialization());
    match &response.delete {
        Some(Ok(_)) => tracing::debug!(host, "Delete-Cookie applied"),
        Some(Err(why)) => tracing::debug!(host, origin, %why, "Delete-Cookie ignored"),
        None => {}
    }
    for SetCookieLine { name, outcome, clock_skew, .. } in response.outcomes(now) {
        let origin = (outcome == Outcome::Refused(Refusal::InsecureChannel)).then_some(&*origin);
        let clock_skew = clock_skew.map(tracing::field::display);
        tracing::debug!(host, origin, name = %Quoted(&name), %outcome, clock_skew, "Set-Cookie");
    }
    match &response.clear {
        Some(Ok(())) => tracing::debug!(host, "Clear-Site-Data applied"),
        Some(Err(why)) => tracing::debug!(host, origin, %why, "Clear-Site-Data ignored"),
        None => {}
    }
}

fn report_on(
    response: &ParsedResponse<'_>,
    scopes: Vec<Option<CookieScope>>,
    url: &Url,
    op: &Operation<'_>,
) -> Report {
    let mut report = Report {
        set_cookie: Vec::with_capacity(response.lines.len()),
        delete_cookie: removed(&response.delete, Cause::DeleteCookie, op),
        clear_site_data: removed(&response.clear, Cause::ClearSiteData, op),
        evicted: op.recorded(Cause::Evicted),
        superseded: op
            .journal
            .as_ref()
            .map(|journal| journal.superseded.clone())
            .unwrap_or_default(),
        insecure_origin: InsecureOrigin::default(),
    };
    report.set_cookie.extend(response.outcomes(op.now));
    for (line, scope) in report.set_cookie.iter_mut().zip(scopes) {
        if !matches!(line.outcome, Outcome::Refused(_)) {
            line.scope = scope;
        }
    }
    if report.mentions_insecure_channel() {
        report.insecure_origin = InsecureOrigin::of(url);
    }
    report
}

fn removed<T>(
    header: &Option<Result<T, Ignored>>,
    cause: Cause,
    op: &Operation<'_>,
) -> Option<Result<Vec<Cookie>, Ignored>> {
    Some(header.as_ref()?.as_ref().map(|_| op.recorded(cause)).map_err(Ignored::clone))
}
