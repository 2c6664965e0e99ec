// A stand-in for Thermo's instrument API: its names and its documented behaviour, and none of its code.
// Objects are of hidden classes behind interfaces, and events come on a thread of their own. A bad value is
// dropped without an error, the queue is a ring of 40, and a disconnect breaks the lock on the scans.
// Thermo does not say whether other objects outlive a disconnect of the service. Here they do not.
using System;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Text.RegularExpressions;
using System.Threading;
using StandIn;

namespace Thermo.Interfaces.FusionAccess_V1 { public interface IFusionInstrumentAccessContainer : IContainer { } }
namespace Thermo.Interfaces.ExplorisAccess_V1 { public interface IExplorisInstrumentAccessContainer : IContainer { } }
namespace Thermo.TNG.Factory
{
    public static class Factory<T> { public static T Create() { return (T)(object)new Container(); } }
}

namespace StandIn
{
    using Texts = IDictionary<string, string>;

    public interface IContainer : IDisposable
    {
        void StartOnlineAccess();
        bool ServiceConnected { get; }
        event EventHandler<EventArgs> ServiceConnectionChanged;
        IAccess Get(int index);
    }
    public interface IAccess
    {
        string InstrumentName { get; }
        bool Connected { get; }
        event EventHandler<EventArgs> ConnectionChanged;
        IControl Control { get; }
        IScanSource GetMsScanContainer(int index);
    }
    public interface IScans : IDisposable
    {
        IParameter[] PossibleParameters { get; }
        event EventHandler PossibleParametersChanged;
        ICustomScan CreateCustomScan();
        bool SetCustomScan(ICustomScan scan);
        bool CancelCustomScan();
    }
    public interface IControl { IAcquisition Acquisition { get; } IScans GetScans(bool exclusive); }
    public interface IAcquisition { event EventHandler<Opening> AcquisitionStreamOpening; event EventHandler AcquisitionStreamClosing; }
    public interface IScanSource { event EventHandler<Arrival> MsScanArrived; }
    public interface IParameter { string Name { get; } string Selection { get; } string DefaultValue { get; } }
    public interface IScanDefinition { Texts Values { get; } long RunningNumber { get; set; } }
    public interface ICustomScan : IScanDefinition { }
    public interface IMassIntensity { double Mz { get; } double Intensity { get; } }
    public interface ICentroid : IMassIntensity { }
    public interface ITrailer { IEnumerable<string> ItemNames { get; } bool TryGetValue(string name, out string value); }
    public interface IMsScan : IDisposable { Texts Header { get; } ITrailer Trailer { get; } IEnumerable<ICentroid> Centroids { get; } }

    public class Opening : EventArgs { public Texts StartingInformation { get; set; } }
    public class Arrival : EventArgs
    {
        internal IMsScan Scan;
        public IMsScan GetScan() { Interlocked.Increment(ref Bench.Undisposed); return Scan; }
    }

    class Centroid : ICentroid { public double Mz { get; set; } public double Intensity { get; set; } }
    class CustomScan : ICustomScan { public Texts Values { get; set; } public long RunningNumber { get; set; } }

    class Parameter : IParameter
    {
        public string Name { get; set; }
        public string Selection { get; set; }
        public string DefaultValue { get; set; }

        internal bool Takes(string value)
        {
            if (Selection == "" || Selection == "string") return true;
            if (Selection.StartsWith("string ("))
            {
                var listed = Selection.Substring(8).TrimEnd(')').Split(';');
                return value.Split(';', ',').All(item => TakesItem(item, listed));
            }
            var range = Regex.Match(Selection, @"^(-?[\d.]+)-([\d.]+)$");
            if (!range.Success) return Selection.Split(',').Contains(value);
            if (!Selection.Contains(".") && value.Contains(".")) return false;
            return IsWithin(value, range.Groups[1].Value, range.Groups[2].Value);
        }

        bool TakesItem(string item, string[] listed)
        {
            if (Name == "IsolationWidth" && item == "-1") return true;  // as in Thermo's SPS example
            return double.IsNaN(Number(listed[0])) ? listed.Contains(item) : IsWithin(item, listed[0], listed[1]);
        }

        static bool IsWithin(string value, string low, string high) { return Number(low) <= Number(value) && Number(value) <= Number(high); }

        static double Number(string text)
        {
            double number;
            return double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out number) ? number : double.NaN;
        }
    }

    class MsScan : IMsScan, ITrailer
    {
        internal Texts Extra;
        internal ICentroid[] Peaks;
        public Texts Header { get; set; }
        public ITrailer Trailer { get { return this; } }
        public IEnumerable<string> ItemNames { get { return Extra.Keys; } }
        public bool TryGetValue(string name, out string value) { return Extra.TryGetValue(name, out value); }
        public IEnumerable<ICentroid> Centroids { get { if (Peaks == null) throw new ObjectDisposedException("scan"); return Peaks; } }
        public void Dispose() { Peaks = null; Interlocked.Decrement(ref Bench.Undisposed); }
    }

    class Scans : IScans
    {
        const int Slots = 40;
        readonly DateTime listedAt = DateTime.UtcNow.AddMilliseconds(Bench.ParametersDelayMs);
        public event EventHandler PossibleParametersChanged;
        bool HoldsLock { get { return Bench.Locks.Contains(this); } }

        public IParameter[] PossibleParameters { get { return HoldsLock && DateTime.UtcNow >= listedAt ? Bench.Table : new IParameter[0]; } }
        public ICustomScan CreateCustomScan() { return new CustomScan { Values = new Dictionary<string, string>() }; }

        public bool SetCustomScan(ICustomScan scan)
        {
            if (!Bench.Licensed) throw new InvalidOperationException("The API feature is not licensed.");
            if (!HoldsLock) return false;
            var applied = Bench.Table.Where(each => each.DefaultValue != "").ToDictionary(each => each.Name, each => each.DefaultValue);
            foreach (var pair in scan.Values)
            {
                if (Bench.Table.Any(each => each.Name == pair.Key && each.Takes(pair.Value))) applied[pair.Key] = pair.Value;
                else Bench.Dropped.Add(pair.Key + "=" + pair.Value);
            }
            var taken = new Taken { Values = applied, RunningNumber = scan.RunningNumber };
            Bench.Queue.Add(taken);
            if (Bench.Queue.Count > Slots) Bench.Queue.RemoveAt(0);
            Bench.Placed.Add(taken);
            return true;
        }

        public bool CancelCustomScan() { if (HoldsLock) Bench.Queue.Clear(); return HoldsLock; }
        public void Dispose() { Bench.Locks.Remove(this); }
        internal void Announce() { if (PossibleParametersChanged != null) PossibleParametersChanged(this, EventArgs.Empty); }
    }

    public class Container : Thermo.Interfaces.FusionAccess_V1.IFusionInstrumentAccessContainer, Thermo.Interfaces.ExplorisAccess_V1.IExplorisInstrumentAccessContainer
    {
        internal DateTime OnlineAt = DateTime.MaxValue;
        internal Access Access;
        public event EventHandler<EventArgs> ServiceConnectionChanged;
        public bool ServiceConnected { get { return Bench.IsServiceUp && DateTime.UtcNow >= OnlineAt; } }

        public void StartOnlineAccess() { OnlineAt = DateTime.UtcNow.AddMilliseconds(Bench.ServiceDelayMs); Bench.Containers.Add(this); }
        public void Dispose() { OnlineAt = DateTime.MaxValue; Bench.Containers.Remove(this); }
        internal void Announce() { if (ServiceConnectionChanged != null) ServiceConnectionChanged(this, EventArgs.Empty); }

        public IAccess Get(int index)
        {
            if (!ServiceConnected) throw new InvalidOperationException("The service is not connected.");
            return Access ?? (Access = new Access { Owner = this });
        }
    }

    class Access : IAccess, IControl, IAcquisition, IScanSource
    {
        internal Container Owner;
        public event EventHandler<EventArgs> ConnectionChanged;
        public event EventHandler<Opening> AcquisitionStreamOpening;
        public event EventHandler AcquisitionStreamClosing;
        public event EventHandler<Arrival> MsScanArrived;
        public string InstrumentName { get { return "Stand-in"; } }
        public IControl Control { get { return this; } }
        public IAcquisition Acquisition { get { return this; } }
        public IScanSource GetMsScanContainer(int index) { return this; }

        public bool Connected
        {
            get { return Owner.Access == this && Owner.ServiceConnected && Bench.IsInstrumentUp && DateTime.UtcNow >= Owner.OnlineAt.AddMilliseconds(Bench.InstrumentDelayMs); }
        }

        public IScans GetScans(bool exclusive)
        {
            if (exclusive && Bench.Locks.Count > 0) throw new InvalidOperationException("The scans are locked.");
            var scans = new Scans();
            if (Connected) Bench.Locks.Add(scans);
            return scans;
        }

        internal bool IsHeard { get { return MsScanArrived != null; } }
        internal void Announce() { if (ConnectionChanged != null) ConnectionChanged(this, EventArgs.Empty); }
        internal void Open(Opening opening) { if (AcquisitionStreamOpening != null) AcquisitionStreamOpening(this, opening); }
        internal void Close() { if (AcquisitionStreamClosing != null) AcquisitionStreamClosing(this, EventArgs.Empty); }
        internal void Deliver(Arrival arrival) { if (IsHeard) MsScanArrived(this, arrival); }
    }

    // A custom scan as the instrument would run it.
    public class Taken { public Dictionary<string, string> Values; public long RunningNumber; }

    // What a test turns and watches.
    public static class Bench
    {
        internal static List<Container> Containers;
        internal static List<Scans> Locks = new List<Scans>();
        internal static Parameter[] Table;
        internal static bool IsServiceUp, IsInstrumentUp;
        public static List<Taken> Placed, Queue;
        public static List<string> Dropped;
        public static int Undisposed, ServiceDelayMs, InstrumentDelayMs, ParametersDelayMs;
        public static bool Licensed;
        public static int LockCount { get { return Locks.Count; } }
        public static int ContainerCount { get { return Containers.Count; } }
        public static bool IsHeard { get { return Reached.Any(access => access.IsHeard); } }
        static Access[] Reached { get { return Containers.ToArray().Select(each => each.Access).Where(access => access != null && access.Connected).ToArray(); } }

        public static void Reset(string[] table)
        {
            Containers = new List<Container>();
            Locks = new List<Scans>();
            Placed = new List<Taken>();
            Queue = new List<Taken>();
            Dropped = new List<string>();
            Undisposed = ServiceDelayMs = InstrumentDelayMs = ParametersDelayMs = 0;
            Licensed = IsServiceUp = IsInstrumentUp = true;
            SetTable(table);
        }

        public static void SetTable(string[] table)
        {
            Table = table.Select(row => row.Split('|')).Select(cell => new Parameter { Name = cell[0], DefaultValue = cell[1], Selection = cell[2] }).ToArray();
            OnOwnThread(() => Locks.ToList().ForEach(scans => scans.Announce()));
        }

        public static void SetServiceUp(bool isUp)
        {
            IsServiceUp = isUp;
            if (!isUp) { BreakLocks(); Containers.ForEach(each => each.Access = null); }
            OnOwnThread(() => Containers.ToList().ForEach(each => each.Announce()));
        }

        public static void SetInstrumentUp(bool isUp)
        {
            IsInstrumentUp = isUp;
            if (!isUp) BreakLocks();
            OnOwnThread(() => Containers.Where(each => each.Access != null).ToList().ForEach(each => each.Access.Announce()));
        }

        public static void BreakLocks() { Locks.Clear(); Queue.Clear(); }
        public static void StrandContainers() { Containers.ForEach(each => each.OnlineAt = DateTime.MaxValue); }

        public static Arrival Make(string header, string trailer, double[] mz, double[] intensity)
        {
            var peaks = mz.Zip(intensity, (x, y) => (ICentroid)new Centroid { Mz = x, Intensity = y }).ToArray();
            return new Arrival { Scan = new MsScan { Header = Parse(header), Extra = Parse(trailer), Peaks = peaks } };
        }

        public static void Deliver(Arrival arrival) { ToAll(access => access.Deliver(arrival)); }
        public static void Open(string information) { ToAll(access => access.Open(new Opening { StartingInformation = Parse(information) })); }
        public static void Close() { ToAll(access => access.Close()); }

        static Texts Parse(string pairs) { return pairs.Split(';').Select(pair => pair.Split('=')).ToDictionary(part => part[0], part => part[1]); }
        static void ToAll(Action<Access> raise) { OnOwnThread(() => Array.ForEach(Reached, raise)); }
        static void OnOwnThread(ThreadStart raise) { var thread = new Thread(raise); thread.Start(); thread.Join(); }
    }
}
