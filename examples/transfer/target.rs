//! Where things are saved: under a temporary name, until all is whole.
//!
//! A folder is made new and gets no links, so a plain name inside it cannot lead elsewhere. These
//! calls block for a moment, so that none is still under way when a failure removes the folder.

use std::fs::{self, File};
use std::path::{Component, Path, PathBuf};

use crate::common::Result;

/// A file or folder that is not whole yet. Dropping it removes what is still there.
pub struct Partial(PathBuf);

impl Partial {
    /// Makes an empty file beside `target`.
    pub fn create(target: &Path) -> Result<(Self, File)> {
        check_is_new(target)?;
        let path = target.with_extension(format!("{}.part", std::process::id()));
        let file = File::create_new(&path).map_err(|error| uncreatable(target, error))?;
        Ok((Self(path), file))
    }

    /// Puts an empty folder in the file's place.
    pub fn make_folder(&mut self, file: File) -> Result {
        drop(file);
        fs::remove_file(&self.0)?;
        fs::create_dir(&self.0)?;
        // On Windows this is a verbatim path, in which `NUL` and `.. ` are names like any other.
        self.0 = fs::canonicalize(&self.0)?;
        Ok(())
    }

    pub fn create_subfolder(&self, name: &str) -> Result {
        self.create_inside(name, fs::create_dir)
    }

    pub fn create_file(&self, name: &str) -> Result<File> {
        self.create_inside(name, File::create_new)
    }

    /// `name` is the peer's, and not to be trusted. `create` must fail if the name is taken.
    fn create_inside<T>(&self, name: &str, create: fn(PathBuf) -> std::io::Result<T>) -> Result<T> {
        if !name.split('/').all(is_plain) {
            return Err(format!("{name:?} is not a plain name inside the folder").into());
        }
        let mut path = self.0.clone();
        path.extend(name.split('/'));
        Ok(create(path).map_err(|error| format!("cannot create {name:?}: {error}"))?)
    }

    pub fn rename(self, target: &Path) -> Result {
        check_is_new(target)?;
        Ok(fs::rename(&self.0, target).map_err(|error| uncreatable(target, error))?)
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0).or_else(|_| fs::remove_dir_all(&self.0));
    }
}

/// Whether this system reads `part` as one name: not empty, `.` or `..`, with no separator or drive.
fn is_plain(part: &str) -> bool {
    // On Windows, `a:b` is a hidden part of the file `a`.
    let is_special = part.contains('\0') || cfg!(windows) && part.contains(':');
    !is_special && Path::new(part).components().eq([Component::Normal(part.as_ref())])
}

fn check_is_new(path: &Path) -> Result {
    match path.symlink_metadata() {
        Ok(_) => Err(format!("{} exists already", path.display()).into()),
        Err(_) => Ok(()),
    }
}

fn uncreatable(path: &Path, error: std::io::Error) -> String {
    format!("cannot create {}: {error}", path.display())
}
