import { IbacError } from "../../errors.ts";

export const SAVE_AS =
  'Open it in a spreadsheet program, and save it as .xlsx with no password, or as "CSV UTF-8".';

export function tooLarge(place: string, message: string): IbacError {
  return new IbacError("workbook-too-large", message, {
    place,
    hint: 'Save the sheet as "CSV UTF-8", and load that.',
  });
}

/** Such as `staff.xlsx:7, cell C7`. Columns count from 0. */
export function cellPlace(path: string, line: number, column: number): string {
  return `${path}:${line}, cell ${columnLetters(column)}${line}`;
}

export function columnLetters(column: number): string {
  return (
    (column >= 26 ? columnLetters(Math.floor(column / 26) - 1) : "") + String.fromCharCode(65 + (column % 26))
  );
}
