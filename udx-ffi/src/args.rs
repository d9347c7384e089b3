//! Checked access to what C passes: pointers, buffers, text, and structs that carry their size.

use std::any::type_name;
use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;
use std::{ptr, slice};

use crate::boundary::{Failure, Result};

/// No struct will grow to this, so a larger `size` was never set.
const MAX_STRUCT_SIZE: usize = 4096;

pub fn null(name: &str) -> Failure {
    Failure::invalid(format!("{name} is NULL"))
}

/// The C name of a type of this crate, which is its Rust name.
pub fn c_name<T>() -> &'static str {
    type_name::<T>().rsplit("::").next().unwrap_or_default()
}

/// # Safety
///
/// `pointer` is null, or writable for `'a`.
pub unsafe fn out<'a, T>(name: &str, pointer: *mut T) -> Result<&'a mut MaybeUninit<T>> {
    // SAFETY: by the contract.
    unsafe { pointer.cast::<MaybeUninit<T>>().as_mut() }.ok_or_else(|| null(name))
}

/// As [`out`] for the place of a new object, which is null unless the call succeeds.
///
/// # Safety
///
/// As for [`out`].
pub unsafe fn out_pointer<'a, T>(name: &str, pointer: *mut *mut T) -> Result<&'a mut *mut T> {
    // SAFETY: by the contract.
    Ok(unsafe { out(name, pointer) }?.write(ptr::null_mut()))
}

/// Stores a result that the caller may not want.
///
/// # Safety
///
/// `pointer` is null, or writable.
pub unsafe fn store<T>(pointer: *mut T, value: impl FnOnce() -> T) {
    if !pointer.is_null() {
        // SAFETY: by the contract.
        unsafe { pointer.write(value()) };
    }
}

/// Returns a pointer that a slice of `len` items can be made from.
fn check_array<T>(name: &str, pointer: *const T, len: usize) -> Result<*const T> {
    if len > isize::MAX as usize / size_of::<T>() {
        Err(Failure::invalid(format!("the length of {name} is {len}, which no memory can have")))
    } else if len == 0 {
        Ok(ptr::dangling())
    } else if pointer.is_null() {
        Err(Failure::invalid(format!("{name} is NULL, and its length is {len}")))
    } else {
        Ok(pointer)
    }
}

/// # Safety
///
/// `pointer` is null, or has `len` items that stay as they are for `'a`.
pub unsafe fn array<'a, T>(name: &str, pointer: *const T, len: usize) -> Result<&'a [T]> {
    // SAFETY: by the contract and the check.
    Ok(unsafe { slice::from_raw_parts(check_array(name, pointer, len)?, len) })
}

/// # Safety
///
/// As for [`array`].
pub unsafe fn bytes<'a>(data: *const c_void, len: usize) -> Result<&'a [u8]> {
    // SAFETY: by the contract.
    unsafe { array("data", data.cast(), len) }
}

/// # Safety
///
/// `pointer` is null, or has room for `len` items that nothing else uses for `'a`.
pub unsafe fn out_array<'a, T>(
    name: &str,
    pointer: *mut T,
    len: usize,
) -> Result<&'a mut [MaybeUninit<T>]> {
    let pointer = check_array(name, pointer, len)?.cast_mut().cast();
    // SAFETY: by the contract and the check.
    Ok(unsafe { slice::from_raw_parts_mut(pointer, len) })
}

/// Stores as many items as fit and returns how many, or with no room, how many there are.
pub fn fill<T>(room: &mut [MaybeUninit<T>], items: impl Iterator<Item = T>) -> usize {
    if room.is_empty() {
        return items.count();
    }
    room.iter_mut().zip(items).map(|(place, item)| place.write(item)).count()
}

/// # Safety
///
/// `pointer` is null, or a C string that stays as it is for `'a`.
pub unsafe fn text<'a>(name: &str, pointer: *const c_char) -> Result<&'a str> {
    if pointer.is_null() {
        return Err(null(name));
    }
    // SAFETY: by the contract.
    let text = unsafe { CStr::from_ptr(pointer) };
    text.to_str().map_err(|_| Failure::invalid(format!("{name} is {text:?}, which is not UTF-8")))
}

/// Converts a number that has a narrower range than its C type.
pub fn narrow<T: TryFrom<i64>>(name: &str, value: impl Into<i64>) -> Result<T> {
    let value = value.into();
    T::try_from(value).map_err(|_| Failure::invalid(format!("{name} is {value}, out of range")))
}

pub fn flags<T: Copy + Into<u64>>(flags: T, known: T) -> Result<T> {
    match flags.into() & !known.into() {
        0 => Ok(flags),
        unknown => Err(Failure::invalid(format!("flags has the unknown bits {unknown:#x}"))),
    }
}

/// A struct that may gain fields.
///
/// # Safety
///
/// It is `repr(C)`, starts with its size as a `usize`, and any bytes are a valid value of it. One
/// that holds options has no padding, where a later field would find rubbish.
pub unsafe trait Growable: Sized {}

/// # Safety
///
/// `pointer` is readable for a `usize`.
unsafe fn declared_size<T: Growable>(pointer: *const T) -> Result<usize> {
    // SAFETY: by the contract.
    let size = unsafe { pointer.cast::<usize>().read_unaligned() };
    if (size_of::<usize>()..=MAX_STRUCT_SIZE).contains(&size) && size % 4 == 0 {
        return Ok(size);
    }
    let name = c_name::<T>();
    Err(Failure::invalid(format!("the size of the {name} is {size}: set it to sizeof({name})")))
}

/// Reads options from a caller of any version. Missing fields are 0, as all are for null.
///
/// # Safety
///
/// `pointer` is null, or readable for the size that it starts with.
pub unsafe fn options<T: Growable>(pointer: *const T) -> Result<T> {
    let mut options = MaybeUninit::<T>::zeroed();
    if !pointer.is_null() {
        // SAFETY: by the contract.
        let given = unsafe { slice::from_raw_parts(pointer.cast::<u8>(), declared_size(pointer)?) };
        let (known, unknown) = given.split_at(given.len().min(size_of::<T>()));
        if unknown.iter().any(|&byte| byte != 0) {
            let name = c_name::<T>();
            return Err(Failure::invalid(format!("the {name} sets a field of a later version")));
        }
        // SAFETY: `known` is no longer than a `T`.
        unsafe { options.as_mut_ptr().cast::<u8>().copy_from(known.as_ptr(), known.len()) };
    }
    // SAFETY: any bytes are a valid `Growable`.
    Ok(unsafe { options.assume_init() })
}

/// The caller's version of a struct, or an array of them, to be filled.
pub struct Report<T> {
    first: *mut T,
    size: usize,
}

impl<T: Growable> Report<T> {
    /// # Safety
    ///
    /// `pointer` is null, or starts with a size. While the result lives, it is writable for that
    /// size times the number of values that are written.
    pub unsafe fn new(name: &str, pointer: *mut T) -> Result<Self> {
        if pointer.is_null() {
            return Err(null(name));
        }
        // SAFETY: by the contract.
        Ok(Self { first: pointer, size: unsafe { declared_size(pointer) }? })
    }

    /// Fills the next struct. It keeps the caller's size, and fields unknown here become 0.
    pub fn write(&mut self, value: T) {
        let place = self.first.cast::<u8>();
        // SAFETY: `new` was promised `size` bytes here, and checked that they hold a `usize`.
        unsafe {
            place.write_bytes(0, self.size);
            place.copy_from(ptr::from_ref(&value).cast(), self.size.min(size_of::<T>()));
            place.cast::<usize>().write_unaligned(self.size);
        }
        self.first = self.first.wrapping_byte_add(self.size);
    }
}
