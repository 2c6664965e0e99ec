<!--
  For WinSW, the Windows service wrapper. Save its executable as C:\scanpilot\windows-watch.exe, beside
  this file, and as an administrator run "windows-watch.exe install", then "windows-watch.exe start".
  A service sees no mapped drive: give a share by its UNC path, and an account that may read it.
-->
<service>
  <id>scanpilot-watch</id>
  <name>scanpilot watch</name>
  <description>Follows the instrument's files as they are written</description>
  <executable>%BASE%\venv\Scripts\python.exe</executable>
  <arguments>-m scanpilot watch "D:\Data" --method "%BASE%\method.toml" --out "%BASE%\watched" --dashboard-port 8051 --log-format json</arguments>
  <env name="NUMBA_CACHE_DIR" value="%BASE%\cache"/>
  <env name="SCANPILOT_RAWFILEREADER" value="%BASE%\RawFileReader"/>
  <priority>BelowNormal</priority>
  <stopparentprocessfirst>true</stopparentprocessfirst>
  <stoptimeout>120 sec</stoptimeout>
  <onfailure action="restart" delay="5 sec"/>
  <log mode="roll"/>
</service>
