//! The in-memory jar on one thread.

use std::time::Duration;

use shortbread::Jar;
use shortbread_tests::{headers, heap};

use crate::peers::{Baseline, Exchange, Reqwest, Subject};
use crate::race::{Laps, Scale, contender, race};
use crate::table::{self, Target, count};
use crate::workload::{Crawl, Shape};

pub fn run(scale: Scale) {
    at_size(scale, 1, Target::AtLeast(10.0, Some(20.0)));
    at_size(scale, scale.size(1_000), Target::AtLeast(500.0, Some(1_000.0)));
    at_size(scale, scale.size(100_000), Target::None);
    evicting(scale);
    deleting(scale);
    large_site(scale, "a site with 180 cookies", &Crawl::new(Shape::OneHost(180), 0..1));
    large_site(scale, "a site with 3,000 on 300 hosts", &Crawl::new(Shape::Subdomains, 0..300));
}

fn reads<'a>(subject: &'a impl Subject, crawl: &Crawl) -> impl FnMut(usize) -> Duration + 'a {
    let mut crawl = crawl.clone();
    contender(move || crawl.page(), |page| subject.header(page), |_| {})
}

fn race_stores(scale: Scale, jar: &Jar, reqwest: &Reqwest, crawl: &Crawl) -> [Laps; 2] {
    let [mut ours, mut theirs] = [crawl.clone(), crawl.clone()];
    // The read gives our next store a cached header to throw away, as it has in real use.
    let mut ours = contender(
        || ours.response(10),
        |response| jar.store(response),
        |(page, _)| drop(jar.header(page)),
    );
    let mut theirs = contender(|| theirs.response(10), |response| reqwest.store(response), |_| {});
    race(scale, [&mut ours, &mut theirs])
}

fn rotations<'a>(subject: &'a impl Subject, crawl: &Crawl) -> impl FnMut(usize) -> Duration + 'a {
    let mut crawl = crawl.clone();
    let rotate = |response: &_| {
        subject.store(response);
        subject.header(&response.0)
    };
    contender(move || crawl.response(1), rotate, |_| {})
}

fn warm(crawl: &Crawl) -> Jar {
    let (jar, mut pages) = (Jar::filled(crawl), crawl.clone());
    crawl.hosts.clone().for_each(|_| drop(jar.header(&pages.page())));
    jar.checked(crawl)
}

fn at_size(scale: Scale, sites: usize, against_reqwest: Target) {
    let (crawl, size) = (&Crawl::sites(sites), count(sites, "site"));
    let (jar, our_heap) = heap::measure(|| warm(crawl));
    let (reqwest, their_heap) = heap::measure(|| Reqwest::filled(crawl).checked(crawl));
    let baseline = Baseline::filled(crawl).checked(crawl);

    let [ours, theirs, least] = race(
        scale,
        [&mut reads(&jar, crawl), &mut reads(&reqwest, crawl), &mut reads(&baseline, crawl)],
    );
    let name = format!("header, {size}");
    table::row(
        &name,
        &table::time(&ours),
        &format!("reqwest {}", table::time(&theirs)),
        theirs.over(&ours),
        against_reqwest,
    );
    table::within(&name, &ours, ("baseline", &least), Target::AtMost(3.0, Some(1.5)));

    let [ours, theirs] = race_stores(scale, &jar, &reqwest, crawl);
    table::faster(
        &format!("store 10 cookies, {size}"),
        &ours,
        ("reqwest", &theirs),
        3.0,
        Some(6.0),
    );
    assert_eq!(jar.len(), sites * 10);

    if sites == 1 {
        let [ours, theirs] =
            race(scale, [&mut rotations(&jar, crawl), &mut rotations(&reqwest, crawl)]);
        table::faster(
            "one `Set-Cookie`, then one header",
            &ours,
            ("reqwest", &theirs),
            3.0,
            Some(6.0),
        );
    } else {
        let [ours, theirs] =
            [our_heap, their_heap].map(|usage| usage.kept as f64 / (sites * 10) as f64);
        let target = Target::AtLeast(3.0, Some(theirs / 150.0));
        table::row(
            &format!("heap per cookie, {size}"),
            &format!("{ours:.0} B"),
            &format!("reqwest {theirs:.0} B"),
            theirs / ours,
            target,
        );
    }
}

/// Both jars take in new sites, and stay the same size: one by evicting, one by being cleared off
/// the clock.
fn evicting(scale: Scale) {
    let sites = scale.size(10_000);
    let (crawl, clear) = (Crawl::sites(sites), headers(&[("clear-site-data", "\"cookies\"")]));
    let (full, roomy) = (Jar::builder().max_cookies(sites * 10).build(), warm(&crawl));
    crawl.first_visits().for_each(|response| full.store(&response));
    let new_sites = || {
        let (crawl, mut next) = (&crawl, sites..);
        move || crawl.visit(next.next().unwrap(), 0..10)
    };
    let mut at_limit = contender(
        new_sites(),
        |response| full.store(response),
        |(page, _)| drop(full.header(page)),
    );
    let mut below = contender(
        new_sites(),
        |response| roomy.store(response),
        |(page, _)| roomy.receive(page, &clear),
    );
    let [at_limit, below] = race(scale, [&mut at_limit, &mut below]);
    assert_eq!([full.len(), roomy.len()], [sites * 10; 2]);
    table::within(
        "store a new site, evicting",
        &at_limit,
        ("below the limit", &below),
        Target::AtMost(2.0, Some(1.2)),
    );
}

fn deleting(scale: Scale) {
    let delete = headers(&[("delete-cookie", "\"name0002\"")]);
    let restore = shortbread_tests::set_cookies([format!("name0002={:032}; Path=/", 0)]);
    let [small, large] = [1_000, 100_000].map(|sites| Crawl::sites(scale.size(sites)));
    let (jars, baselines) = ([&small, &large].map(warm), [&small, &large].map(Baseline::filled));
    let deletes = |jar: &Jar, crawl: &Crawl| {
        let (mut crawl, jar, same_jar, delete, restore) =
            (crawl.clone(), jar.clone(), jar.clone(), &delete, &restore);
        contender(
            move || crawl.page(),
            move |page| jar.receive(page, delete),
            move |page| {
                assert_eq!(same_jar.header(page).unwrap().len(), 428 - 43);
                same_jar.receive(page, restore);
                same_jar.header(page);
            },
        )
    };
    let [few, many, baseline_few, baseline_many] = race(
        scale,
        [
            &mut deletes(&jars[0], &small),
            &mut deletes(&jars[1], &large),
            &mut reads(&baselines[0], &small),
            &mut reads(&baselines[1], &large),
        ],
    );
    let name = format!("`Delete-Cookie`, {}", count(large.hosts.len(), "site"));
    // It may slow down with size no more than the baseline's lookup does.
    let target = Target::AtMost(baseline_many.over(&baseline_few), None);
    table::within(&name, &many, (&count(small.hosts.len(), "site"), &few), target);
}

fn large_site(scale: Scale, name: &str, crawl: &Crawl) {
    let (jar, reqwest) = (warm(crawl), Reqwest::filled(crawl).checked(crawl));
    let [ours, theirs] = race(scale, [&mut reads(&jar, crawl), &mut reads(&reqwest, crawl)]);
    table::faster(&format!("{name}: header"), &ours, ("reqwest", &theirs), 1.0, Some(5.0));
    let [ours, theirs] = race_stores(scale, &jar, &reqwest, crawl);
    table::faster(&format!("{name}: store 10"), &ours, ("reqwest", &theirs), 1.0, Some(5.0));
    let [ours, theirs] =
        race(scale, [&mut rotations(&jar, crawl), &mut rotations(&reqwest, crawl)]);
    table::faster(
        &format!("{name}: store 1, then header"),
        &ours,
        ("reqwest", &theirs),
        1.0,
        Some(5.0),
    );
}
