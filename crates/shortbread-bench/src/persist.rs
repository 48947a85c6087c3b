//! A jar that is kept in a file, against writing the same bytes by hand.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use shortbread::{CookieFiles, Jar};
use shortbread_tests::url;

use crate::peers::Subject;
use crate::race::{Scale, contender, race, timed};
use crate::table::{self, Target, count};
use crate::workload::Crawl;

pub fn run(scale: Scale) {
    for (cookies, target) in [(100, Target::AtMost(2.0, None)), (scale.size(10_000), Target::None)]
    {
        let folder = tempfile::tempdir().unwrap();
        let [kept, bare] = ["kept.json", "bare.json"].map(|name| folder.path().join(name));
        let mut crawl = Crawl::sites(cookies / 10);
        let jar = Jar::filled(&crawl);
        let handle = jar.persist(&kept).unwrap();
        let content = fs::read(&kept).unwrap();

        let mut ours =
            contender(|| crawl.response(1), |(page, headers)| jar.receive(page, headers), |_| ());
        let mut renamed = contender(|| (), |()| replace(&bare, &content), |()| ());
        let [ours, renamed] = race(scale, [&mut ours, &mut renamed]);
        handle.sync().unwrap();
        let name = format!("`persist`, {}: one change", count(jar.len(), "cookie"));
        table::within(&name, &ours, ("a bare write, sync and rename", &renamed), target);
    }
    unchanged_file(scale);
    for cookies in [100, scale.size(3_000)] {
        changed_file(cookies, scale);
    }
}

/// The time for which a request holds its thread, after another process has written.
fn changed_file(cookies: usize, scale: Scale) {
    let folder = tempfile::tempdir().unwrap();
    let (file, page) = (folder.path().join("kept.json"), url("https://example.com/"));
    let (writer, reader) = (Jar::filled(&Crawl::sites(cookies / 10)), Jar::new());
    let name =
        format!("`persist`, {}: one header, after another's write", count(writer.len(), "cookie"));
    writer.persist(&file).unwrap();
    reader.persist(&file).unwrap();
    let after_each_write = |times: usize, work: &dyn Fn()| {
        let mut total = Duration::ZERO;
        for _ in 0..times {
            writer.set_cookie(&page, format!("sid={}", fastrand::u64(..))).unwrap();
            total += timed(work);
        }
        total
    };
    let mut ours = |times| after_each_write(times, &|| drop(reader.cookie_header(&page).unwrap()));
    let mut loaded = |times| after_each_write(times, &|| drop(Jar::new().load(&file).unwrap()));
    let [ours, loaded] = race(scale, [&mut ours, &mut loaded]);
    table::within(&name, &ours, ("`load`", &loaded), Target::None);
}

fn unchanged_file(scale: Scale) {
    let folder = tempfile::tempdir().unwrap();
    let (file, page) = (folder.path().join("kept.json"), url("https://example.com/"));
    let jar = Jar::filled(&Crawl::sites(scale.size(3_000) / 10));
    jar.set_cookie(&page, "sid=1").unwrap();
    jar.persist(&file).unwrap();
    let mut ours = contender(|| (), |()| jar.cookie_header(&page).unwrap(), |()| ());
    let mut stat = contender(|| (), |()| fs::metadata(&file).unwrap(), |()| ());
    let [ours, stat] = race(scale, [&mut ours, &mut stat]);
    let name = "`persist`: one header, from an unchanged file";
    table::within(name, &ours, ("a bare `stat`", &stat), Target::AtMost(1.5, None));
}

fn replace(path: &Path, content: &[u8]) {
    let temporary = path.with_extension("new");
    let mut file = File::create(&temporary).unwrap();
    file.write_all(content).unwrap();
    file.sync_all().unwrap();
    fs::rename(temporary, path).unwrap();
}
