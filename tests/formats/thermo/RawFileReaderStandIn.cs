// A stand-in for Thermo's RawFileReader: its names, and none of its code. A file has two survey scans, and
// the words in its name say what else is true of it.
// As in Thermo's, the cause of a failure to open is below the first line of FileError, InAcquisition throws
// unless the file is open, and a failure in a scan is wrapped. Like its Net48 build, it needs System.Memory.
//
// A file with a second line is an acquisition, as Thermo's docs describe one. The file is only a header, and
// that line names the temporary file with a line for each scan. The view is a snapshot, which only
// RefreshViewOfFile renews, and LastSpectrum is under 1 before the first scan. The temporary file is held
// until Dispose. SelectInstrument throws while there is no scan, as users have reported.
using System;
using System.IO;
using System.Linq;
using System.Runtime.CompilerServices;
using ThermoFisher.CommonCore.Data.Business;

namespace ThermoFisher.CommonCore.Data.Business { public enum Device { MS } }

namespace ThermoFisher.CommonCore.RawFileReader
{
    public static class RawFileReaderAdapter
    {
        public static RawFile FileFactory(string path) { return new RawFile(path); }
    }

    // One class serves for all of the small objects that a file hands out.
    public class Facts
    {
        public string ErrorMessage, Model = "Orbitrap Fusion";
        public int FirstSpectrum = 1, LastSpectrum = 2, MSOrder = 1, Length = 1, MassAnalyzer = 4;
        public string[] Labels = { }, Values = { };
        public double[] Masses = { 500.0 }, Intensities = { 1e5 };
    }

    public class RawFile
    {
        readonly string name, path, temporary;
        string[] scans;
        bool isFinished;
        public Facts FileError = new Facts(), RunHeaderEx = new Facts();
        public bool IncludeReferenceAndExceptionData;

        internal RawFile(string path)
        {
            this.path = path;
            name = Path.GetFileName(path);
            temporary = File.ReadAllLines(path).ElementAtOrDefault(1);
            if (temporary != null)
            {
                File.WriteAllText(temporary + ".held", "");
                RefreshViewOfFile();
            }
            if (Is("32-bit")) throw new ApplicationException("Only 64 bit applications are supported by this project");
            if (Is("memory-thrown")) UseMemory();
            try
            {
                if (Is("memory-noted")) UseMemory();
                if (Is("platform")) throw new PlatformNotSupportedException("Named maps are not supported.");
                if (Is("cut") || Is("closed")) throw new Exception("CRC failed");
            }
            catch (Exception error)
            {
                FileError.ErrorMessage = $"Problems in '{name}'\n\nException type: {error.GetType()}\nMessage       : {error.Message}";
            }
        }

        public bool RefreshViewOfFile()
        {
            if (temporary == null || isFinished) return false;
            isFinished = File.Exists(path) && File.ReadAllLines(path).Contains("finished");
            var lines = File.ReadAllText(temporary).Split('\n');
            scans = lines.Take(lines.Length - 1).ToArray();
            RunHeaderEx = new Facts { LastSpectrum = scans.Length };
            return true;
        }

        // A scan's line has its time in minutes, its masses and its intensities.
        double[] Numbers(int number, int field)
        {
            return scans[number - 1].Split(';')[field].Split(' ').Select(double.Parse).ToArray();
        }

        bool Is(string word) { return name.Contains(word); }

        [MethodImpl(MethodImplOptions.NoInlining)]
        static void UseMemory() { Dependency.Use(); }

        public bool IsOpen { get { return !Is("closed"); } }
        public bool IsError { get { return FileError.ErrorMessage != null; } }
        public bool InAcquisition { get { if (!IsOpen) throw new Exception("No file is open."); return Is("acquiring") || (temporary != null && !isFinished); } }
        public int GetInstrumentCountOfType(Device device) { return Is("empty") ? 0 : 1; }
        public void SelectInstrument(Device device, int number) { if (scans?.Length == 0) throw new Exception("Instrument index not available."); }
        public Facts GetInstrumentData() { return new Facts(); }
        public Facts GetScanEventForScanNumber(int number) { return new Facts(); }
        public Facts GetTrailerExtraInformation(int number) { return new Facts(); }
        public double RetentionTimeFromScanNumber(int number) { return scans == null ? number : Numbers(number, 0)[0]; }
        public string GetScanEventStringForScanNumber(int number) { return "FTMS + c NSI Full ms [350.0000-1500.0000]"; }
        public void Dispose() { if (temporary != null) File.Delete(temporary + ".held"); }

        public Facts GetCentroidStream(int number, bool hasReferences)
        {
            try
            {
                if (Is("memory-wrapped")) UseMemory();
                if (Is("bad-scan")) throw new ArgumentOutOfRangeException("position");
                if (scans == null) return new Facts();
                return new Facts { Masses = Numbers(number, 1), Intensities = Numbers(number, 2) };
            }
            catch (Exception error) { throw new Exception($"The peaks of scan {number} cannot be got.", error); }
        }
    }
}
