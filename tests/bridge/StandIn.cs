// A stand-in for Thermo's instrument API, with the names that the bridge uses and none of Thermo's code.
// As in the real one, objects are of hidden classes behind interfaces, and events come on their own thread.
using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;
using StandIn;

namespace Thermo.Interfaces.FusionAccess_V1 { public interface IFusionInstrumentAccessContainer : IContainer { } }
namespace Thermo.Interfaces.ExplorisAccess_V1 { public interface IExplorisInstrumentAccessContainer : IContainer { } }
namespace Thermo.TNG.Factory
{
    public static class Factory<T> { public static T Create() { return (T)(object)new Machine(); } }
}

namespace StandIn
{
    using Texts = IDictionary<string, string>;

    public interface IContainer : IDisposable { void StartOnlineAccess(); bool ServiceConnected { get; } IAccess Get(int index); }
    public interface IAccess { string InstrumentName { get; } bool Connected { get; } IControl Control { get; } IScanSource GetMsScanContainer(int index); }
    public interface IControl { IAcquisition Acquisition { get; } IScans GetScans(bool exclusive); }
    public interface IAcquisition { event EventHandler<Opening> AcquisitionStreamOpening; event EventHandler AcquisitionStreamClosing; }
    public interface IScanSource { event EventHandler<Arrival> MsScanArrived; }
    public interface IParameter { string Name { get; } string Selection { get; } string DefaultValue { get; } }
    public interface ICustomScan { Texts Values { get; } long RunningNumber { get; set; } }
    public interface IScans : IDisposable { IParameter[] PossibleParameters { get; } ICustomScan CreateCustomScan(); bool SetCustomScan(ICustomScan scan); bool CancelCustomScan(); }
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

    class Parameter : IParameter { public string Name { get; set; } public string Selection { get; set; } public string DefaultValue { get; set; } }
    class Centroid : ICentroid { public double Mz { get; set; } public double Intensity { get; set; } }
    class CustomScan : ICustomScan { public Texts Values { get; set; } public long RunningNumber { get; set; } }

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
        public IParameter[] PossibleParameters
        {
            get { return Bench.Parameters.Select(line => line.Split('|')).Select(part => (IParameter)new Parameter { Name = part[0], Selection = part[1], DefaultValue = part[2] }).ToArray(); }
        }
        public ICustomScan CreateCustomScan() { return new CustomScan { Values = new Dictionary<string, string>() }; }
        public bool SetCustomScan(ICustomScan scan) { if (Bench.Licensed) Bench.Placed.Add(scan); return Bench.Licensed; }
        public bool CancelCustomScan() { Bench.Cancels++; return true; }
        public void Dispose() { Bench.Locks--; }
    }

    public class Machine : Thermo.Interfaces.FusionAccess_V1.IFusionInstrumentAccessContainer, Thermo.Interfaces.ExplorisAccess_V1.IExplorisInstrumentAccessContainer
    {
        public void StartOnlineAccess() { ServiceConnected = true; }
        public bool ServiceConnected { get; private set; }
        public IAccess Get(int index) { return Bench.Access; }
        public void Dispose() { ServiceConnected = false; }
    }

    class Access : IAccess, IControl, IAcquisition, IScanSource
    {
        public event EventHandler<Opening> AcquisitionStreamOpening;
        public event EventHandler AcquisitionStreamClosing;
        public event EventHandler<Arrival> MsScanArrived;
        public string InstrumentName { get { return "Stand-in"; } }
        public bool Connected { get { return true; } }
        public IControl Control { get { return this; } }
        public IAcquisition Acquisition { get { return this; } }
        public IScanSource GetMsScanContainer(int index) { return this; }
        public IScans GetScans(bool exclusive) { Bench.Locks++; return new Scans(); }
        internal bool IsHeard { get { return MsScanArrived != null; } }
        internal void Open(Opening opening) { AcquisitionStreamOpening(this, opening); }
        internal void Close() { AcquisitionStreamClosing(this, EventArgs.Empty); }
        internal void Deliver(Arrival arrival) { MsScanArrived(this, arrival); }
    }

    // What a test turns and watches.
    public static class Bench
    {
        internal static Access Access;
        public static string[] Parameters;
        public static List<ICustomScan> Placed;
        public static int Undisposed, Cancels, Locks;
        public static bool Licensed;
        public static bool IsHeard { get { return Access.IsHeard; } }

        public static void Reset(string[] parameters)
        {
            Access = new Access(); Parameters = parameters; Placed = new List<ICustomScan>();
            Undisposed = Cancels = Locks = 0; Licensed = true;
        }

        static Texts Parse(string pairs) { return pairs.Split(';').Select(pair => pair.Split('=')).ToDictionary(part => part[0], part => part[1]); }
        static void OnOwnThread(ThreadStart raise) { var thread = new Thread(raise); thread.Start(); thread.Join(); }

        public static Arrival Make(string header, string trailer, double[] mz, double[] intensity)
        {
            var peaks = mz.Zip(intensity, (x, y) => (ICentroid)new Centroid { Mz = x, Intensity = y }).ToArray();
            return new Arrival { Scan = new MsScan { Header = Parse(header), Extra = Parse(trailer), Peaks = peaks } };
        }

        public static void Deliver(Arrival arrival) { OnOwnThread(() => Access.Deliver(arrival)); }
        public static void Open(string information) { OnOwnThread(() => Access.Open(new Opening { StartingInformation = Parse(information) })); }
        public static void Close() { OnOwnThread(Access.Close); }
    }
}
